// Samplelog prints the ingress-nginx log of an imaginary shop.
package main

import (
	"flag"
	"log"
	"os"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/samplelog"
)

func main() {
	shop := samplelog.Farm{Balancing: samplelog.InTurn}
	flag.Float64Var(&shop.Peak, "peak", 200, "requests a second at the busiest time")
	flag.DurationVar(&shop.Length, "length", 4*time.Hour, "time that the log covers")
	flag.IntVar(&shop.Pods, "pods", 14, "pods that serve it")
	flag.IntVar(&shop.Workers, "workers", 4, "workers in each")
	flag.Uint64Var(&shop.Seed, "seed", 0, "seed of the random numbers")
	flag.Parse()
	log.SetFlags(0)
	if !(shop.Peak >= 0.01 && shop.Peak <= 1e6) || shop.Length <= 0 || min(shop.Pods, shop.Workers) < 1 {
		log.Fatal("samplelog: give a -peak from 0.01 to 1000000, and a -length, -pods and -workers above 0")
	}
	if _, err := shop.Write(os.Stdout); err != nil {
		log.Fatal("samplelog: ", err)
	}
}

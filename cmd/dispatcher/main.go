// Command dispatcher is ServerFarm's data plane: a load balancer, or the sidecar in front of one app.
package main

import (
	"os"

	"github.com/serverfarm-operator/serverfarm/dispatcher"
)

func main() { os.Exit(dispatcher.Main()) }

// Package samplelog makes the access log of an imaginary shop, whose true service times are known.
package samplelog

import (
	"bufio"
	"io"
	"math"
	"math/rand/v2"
	"strconv"
	"time"
)

// Shop is a site behind a plain Service, whose servers each take one request at a time, in order.
type Shop struct {
	// Peak is the requests a second at the busiest time. The quietest has a tenth of that.
	Peak float64
	// Length is how long the log is. Its one daily cycle is fitted to that.
	Length time.Duration
	Seed   uint64
}

type page struct {
	path string
	// share is its part of the requests. The others are means.
	share, seconds, bytes float64
}

var pages = []page{
	{"/product", 0.45, 0.30, 24_000}, {"/search", 0.25, 0.64, 41_000}, {"/", 0.15, 0.16, 9_000},
	{"/cart", 0.10, 0.36, 3_000}, {"/checkout", 0.05, 0.90, 5_000},
}

// ServiceTime is the mean over the pages.
const ServiceTime = 400 * time.Millisecond

// peakLoad is how busy the shop's servers are at the peak.
const peakLoad = 0.5

// rate has a rise at noon, and its peak in the evening.
func (s Shop) rate(at float64) float64 {
	hour := 24 * at / s.Length.Seconds()
	rise := func(middle, width float64) float64 {
		distance := math.Remainder(hour-middle, 24) / width
		return math.Exp(-distance * distance / 2)
	}
	return s.Peak * min(0.1+0.6*rise(12, 2.6)+0.89*rise(19.5, 2.2), 1)
}

// Write writes the log in the combined format, with nginx's request time at the end. The times include waiting.
func (s Shop) Write(w io.Writer) error {
	out, rng := bufio.NewWriterSize(w, 1<<16), rand.New(rand.NewPCG(s.Seed, 7))
	freeAt := make([]float64, int(math.Ceil(s.Peak*ServiceTime.Seconds()/peakLoad)))
	start := time.Date(2026, time.March, 3, 0, 0, 0, 0, time.UTC)
	spread := func(sigma float64) float64 { return math.Exp(sigma*rng.NormFloat64() - sigma*sigma/2) }
	for at := 0.0; at < s.Length.Seconds(); at += rng.ExpFloat64() / s.Peak {
		if rng.Float64()*s.Peak > s.rate(at) {
			continue
		}
		p, server := pick(rng.Float64()), &freeAt[rng.IntN(len(freeAt))]
		*server = max(*server, at) + p.seconds*spread(0.6)

		line := append(out.AvailableBuffer(), "192.0.2."...)
		line = append(strconv.AppendInt(line, 1+rng.Int64N(254), 10), " - - ["...)
		line = start.Add(time.Duration(at)*time.Second).AppendFormat(line, "02/Jan/2006:15:04:05 -0700")
		line = append(append(append(line, `] "GET `...), p.path...), "?id="...)
		line = append(strconv.AppendInt(line, rng.Int64N(500), 10), ` HTTP/1.1" 200 `...)
		line = strconv.AppendInt(line, int64(p.bytes*spread(0.5)), 10)
		line = append(line, ` "https://shop.example/" "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0" `...)
		if _, err := out.Write(append(strconv.AppendFloat(line, *server-at, 'f', 3, 64), '\n')); err != nil {
			return err
		}
	}
	return out.Flush()
}

func pick(share float64) page {
	for _, p := range pages {
		if share -= p.share; share < 0 {
			return p
		}
	}
	return pages[0]
}

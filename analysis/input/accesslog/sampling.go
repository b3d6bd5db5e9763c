package accesslog

import (
	"fmt"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
)

// maxWeight is beyond any sampling that leaves a log of use.
const maxWeight = 100_000

func (c *columns) learnWeights() error {
	found, err := c.Pick(column.Role{Flag: "--weight-column", Chosen: c.WeightColumn, Names: column.Weights})
	if err != nil || !found.Found() {
		return err
	}
	c.percents = strings.Contains(strings.ToLower(c.Header[found.Index]), "percent")
	c.weight = found.Index
	c.describeColumn("the weights of sampled rows", c.weight, "")
	return nil
}

// weightOf reads both 20 and 0.05 as one request in twenty.
func (l *layout) weightOf(text string) (float64, error) {
	x, err := l.mark.Count(strings.TrimSuffix(text, "%"))
	if l.percents || strings.HasSuffix(text, "%") {
		x /= 100
	}
	if x = max(x, 1/x); err != nil || !(x >= 1 && x <= maxWeight) {
		return 0, fmt.Errorf("%.40q is not a sampling weight from 1 to %d, nor a share: see --weight-column", text, maxWeight)
	}
	return x, nil
}

// sampling makes up the requests that a sampled log has left out.
type sampling struct {
	// owed is the fraction of a request that the weights so far have left over.
	owed     float64
	previous time.Time
	warned   bool
}

// repeat spreads the copies over the time since the line before, where they would otherwise be a burst that never happened.
func (r *reading) repeat(request *Request, visit func(Request) error) error {
	if request.Weight <= 1 {
		r.source.Requests++
		return visit(*request)
	}
	if !r.warned {
		r.warn("its rows are a sample, and each counts as its weight says. Bursts and pods can't be told from a sample: see --weight-column")
	}
	gap, tick := request.Time.Sub(r.previous), time.Microsecond
	if gap.Abs() > time.Minute {
		gap = 0
	}
	if request.Time.Nanosecond() == 0 && r.previous.Nanosecond() == 0 {
		tick = time.Second
	}
	copies := int(r.owed + request.Weight + 1e-6)
	r.sampling = sampling{owed: r.owed + request.Weight - float64(copies), previous: request.Time, warned: true}
	for i := range copies {
		one := *request
		one.Time, one.Pod = one.Time.Add(-(gap * time.Duration(i) / time.Duration(copies)).Truncate(tick)), ""
		r.source.Requests++
		if err := visit(one); err != nil {
			return err
		}
	}
	return nil
}

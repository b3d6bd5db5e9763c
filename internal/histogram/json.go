package histogram

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// encoded lists only the buckets that hold values, each by its distance from the one before.
type encoded struct {
	Steps  []int    `json:"steps,omitempty"`
	Counts []uint64 `json:"counts,omitempty"`
	Sum    float64  `json:"sum,omitempty"`
}

// MarshalJSON implements [json.Marshaler].
func (h Histogram) MarshalJSON() ([]byte, error) {
	out := encoded{Sum: h.sum}
	previous := indexOf(smallest)
	for offset, count := range h.counts {
		if count > 0 {
			out.Steps = append(out.Steps, h.first+offset-previous)
			out.Counts = append(out.Counts, count)
			previous = h.first + offset
		}
	}
	return json.Marshal(out)
}

// UnmarshalJSON implements [json.Unmarshaler]. It refuses buckets out of range, so that
// a short message can't claim much memory.
func (h *Histogram) UnmarshalJSON(data []byte) error {
	// Two lists of equal length hold nearly all the commas.
	buckets := min(bytes.Count(data, []byte{','})/2+1, indexOf(largest)-indexOf(smallest)+1)
	in := encoded{Steps: make([]int, 0, buckets), Counts: make([]uint64, 0, buckets)}
	if err := json.Unmarshal(data, &in); err != nil {
		return err
	}
	if len(in.Steps) != len(in.Counts) {
		return fmt.Errorf("histogram has %d steps but %d counts", len(in.Steps), len(in.Counts))
	}
	last := indexOf(smallest)
	for _, step := range in.Steps {
		if step < 0 || step > indexOf(largest)-last {
			return fmt.Errorf("histogram step %d leaves the range of buckets", step)
		}
		last += step
	}
	*h = Histogram{sum: in.Sum}
	index := indexOf(smallest)
	for i, step := range in.Steps {
		index += step
		h.cover(index, last+1)
		h.addAt(index, in.Counts[i])
	}
	return nil
}

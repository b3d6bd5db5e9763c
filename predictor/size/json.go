package size

import (
	"encoding/json"
	"fmt"
)

// spec is what a distribution was built from, and so its JSON form.
type spec struct {
	Name    string   `json:"name"`
	SCV     float64  `json:"scv,omitempty"`
	Buckets []Bucket `json:"buckets,omitempty"`
}

// MarshalJSON writes the name, with the SCV or the measured buckets.
func (d Distribution) MarshalJSON() ([]byte, error) {
	s := d.spec
	s.Name = d.Name()
	return json.Marshal(s)
}

// UnmarshalJSON reads what MarshalJSON writes, and checks it as [New] and [Measured] do.
func (d *Distribution) UnmarshalJSON(data []byte) error {
	s := spec{Name: exponentialName}
	err := json.Unmarshal(data, &s)
	if err != nil {
		return fmt.Errorf("reading a size distribution: %w", err)
	}
	if s.Name == measuredName {
		*d, err = Measured(s.Buckets)
	} else {
		*d, err = New(s.Name, s.SCV)
	}
	return err
}

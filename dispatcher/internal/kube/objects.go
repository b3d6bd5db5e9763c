package kube

import (
	"cmp"
	"context"
	"maps"
	"net"
	"net/url"
	"slices"
	"strconv"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
)

type endpointSlice struct {
	Metadata    metadata `json:"metadata"`
	AddressType string   `json:"addressType"`
	Ports       []struct {
		Name string `json:"name"`
		Port int    `json:"port"`
	} `json:"ports"`
	Endpoints []struct {
		Addresses  []string `json:"addresses"`
		Conditions struct {
			Ready       *bool `json:"ready"` // unknown counts as ready
			Terminating bool  `json:"terminating"`
		} `json:"conditions"`
		TargetRef struct {
			Name string `json:"name"`
		} `json:"targetRef"`
	} `json:"endpoints"`
}

func (s endpointSlice) meta() metadata { return s.Metadata }

func (s endpointSlice) port(name string) string {
	for _, port := range s.Ports {
		if port.Name == name {
			return strconv.Itoa(port.Port)
		}
	}
	return ""
}

// FollowEndpoints calls changed with all of a Service's servers, at first and after each change, until ctx ends.
func (c *Client) FollowEndpoints(ctx context.Context, service string, changed func([]frontend.Endpoint)) {
	f := follower[endpointSlice]{
		client:   c,
		path:     "/apis/discovery.k8s.io/v1/namespaces/" + c.namespace + "/endpointslices",
		selector: url.Values{"labelSelector": {"kubernetes.io/service-name=" + service}},
		changed:  func(all map[string]endpointSlice) { changed(endpointsOf(all)) },
	}
	f.run(ctx)
}

// endpointsOf gives each pod once, though it may be in two slices: one for each IP family, or while it moves.
func endpointsOf(all map[string]endpointSlice) []frontend.Endpoint {
	var endpoints []frontend.Endpoint
	seen := map[string]bool{}
	for _, slice := range slices.SortedFunc(maps.Values(all), func(a, b endpointSlice) int {
		return cmp.Or(cmp.Compare(a.AddressType, b.AddressType), cmp.Compare(a.Metadata.Name, b.Metadata.Name))
	}) {
		traffic, control := slice.port(contract.TrafficPortName), slice.port(contract.ControlPortName)
		if traffic == "" || control == "" {
			// These pods came up with no sidecar.
			traffic, control = slice.port(contract.AppPortName), ""
		}
		for _, e := range slice.Endpoints {
			if len(e.Addresses) == 0 || traffic == "" {
				continue
			}
			name := cmp.Or(e.TargetRef.Name, e.Addresses[0])
			if !seen[name] {
				seen[name] = true
				endpoint := frontend.Endpoint{
					Name: name, Traffic: net.JoinHostPort(e.Addresses[0], traffic),
					Ready: (e.Conditions.Ready == nil || *e.Conditions.Ready) && !e.Conditions.Terminating,
				}
				if control != "" {
					endpoint.Control = net.JoinHostPort(e.Addresses[0], control)
				}
				endpoints = append(endpoints, endpoint)
			}
		}
	}
	return endpoints
}

type configMap struct {
	Metadata metadata          `json:"metadata"`
	Data     map[string]string `json:"data"`
}

func (c configMap) meta() metadata { return c.Metadata }

// FollowSettings calls changed with the text of a ConfigMap's settings, and a version that rises, until ctx ends.
// It says nothing of a ConfigMap that is missing.
func (c *Client) FollowSettings(ctx context.Context, name string, changed func(text []byte, version uint64)) {
	f := follower[configMap]{
		client:   c,
		path:     "/api/v1/namespaces/" + c.namespace + "/configmaps",
		selector: url.Values{"fieldSelector": {"metadata.name=" + name}},
		changed: func(all map[string]configMap) {
			if found, ok := all[name]; ok {
				version, _ := strconv.ParseUint(found.Metadata.ResourceVersion, 10, 64) // zero lets the latest received win
				changed([]byte(found.Data[contract.SettingsKey]), version)
			}
		},
	}
	f.run(ctx)
}

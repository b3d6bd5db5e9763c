package main

import (
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

const settingsName = "settings"

// directory stands in for the API server. Only from one do dispatchers take servers that come and go.
type directory struct {
	server             *httptest.Server
	slices, configMaps collection
}

// open points the dispatchers that this process starts at the directory, with the lab as their credentials.
func (d *directory) open(lab launch.Lab) error {
	routes := http.NewServeMux()
	routes.Handle("/apis/discovery.k8s.io/", &d.slices)
	routes.Handle("/api/v1/", &d.configMaps)
	d.server = httptest.NewTLSServer(routes)
	host, port, err := net.SplitHostPort(d.server.Listener.Addr().String())
	authority := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: d.server.Certificate().Raw})
	return errors.Join(err, os.Setenv("KUBERNETES_SERVICE_HOST", host), os.Setenv("KUBERNETES_SERVICE_PORT", port),
		os.WriteFile(lab.Path("ca.crt"), authority, 0o600), os.WriteFile(lab.Path("token"), []byte("soak"), 0o600))
}

// list gives each server a slice of its own, since they share an address and differ by their ports.
func (d *directory) list(s *server, ready bool) {
	_, traffic, _ := net.SplitHostPort(s.sidecar.Address())
	_, control, _ := net.SplitHostPort(s.sidecar.Addresses["control-listen"])
	d.slices.put(s.name, fmt.Sprintf(`"ports": [{"name": %q, "port": %s}, {"name": %q, "port": %s}],
		"endpoints": [{"addresses": ["127.0.0.1"], "conditions": {"ready": %v}, "targetRef": {"name": %q}}]`,
		contract.TrafficPortName, traffic, contract.ControlPortName, control, ready, s.name))
}

func (d *directory) unlist(s *server) { d.slices.put(s.name, "") }

func (d *directory) configure(settings contract.Settings) {
	text, _ := json.Marshal(settings) // text and integers always encode
	d.configMaps.put(settingsName, fmt.Sprintf(`"data": {%q: %q}`, contract.SettingsKey, text))
}

// collection serves list and watch for one kind of object. Its version is the number of events so far.
type collection struct {
	mu      sync.Mutex
	objects map[string]string
	events  []string
	changed chan struct{}
}

// put takes the JSON of an object's fields but its metadata. None deletes it.
func (c *collection) put(name, fields string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.objects == nil {
		c.objects = map[string]string{}
	} else {
		close(c.changed)
	}
	c.changed = make(chan struct{})
	metadata := fmt.Sprintf(`"metadata": {"name": %q, "resourceVersion": "%d"}`, name, len(c.events)+1)
	if fields == "" {
		delete(c.objects, name)
		c.events = append(c.events, `{"type": "DELETED", "object": {`+metadata+`}}`)
		return
	}
	c.objects[name] = "{" + metadata + ", " + fields + "}"
	c.events = append(c.events, `{"type": "MODIFIED", "object": `+c.objects[name]+`}`)
}

func (c *collection) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !r.URL.Query().Has("watch") {
		c.mu.Lock()
		defer c.mu.Unlock()
		fmt.Fprintf(w, `{"metadata": {"resourceVersion": "%d"}, "items": [%s]}`, len(c.events), strings.Join(slices.Collect(maps.Values(c.objects)), ","))
		return
	}
	for sent, _ := strconv.Atoi(r.URL.Query().Get("resourceVersion")); ; {
		c.mu.Lock()
		events, changed := c.events[sent:], c.changed
		c.mu.Unlock()
		sent += len(events)
		fmt.Fprintln(w, strings.Join(events, "\n"))
		_ = http.NewResponseController(w).Flush() // a watcher that has left ends the context too
		select {
		case <-changed:
		case <-r.Context().Done():
			return
		}
	}
}

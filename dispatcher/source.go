package dispatcher

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/kube"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/textfile"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

const settingsPollInterval = 250 * time.Millisecond

// source keeps a feed up to date, in tasks that end with ctx.
type source interface {
	start(ctx context.Context, to *feed, tasks *sync.WaitGroup)
	// staleness says for how long, and why, it has been unable to. Both are zero while all is well.
	staleness() (time.Duration, string)
}

// feed passes servers and settings to a Frontend, and knows whether it has had both.
type feed struct {
	frontend                  *frontend.Frontend
	hasEndpoints, hasSettings atomic.Bool
}

func (f *feed) endpoints(endpoints []frontend.Endpoint) {
	f.frontend.SetEndpoints(endpoints)
	f.hasEndpoints.Store(true)
}

func (f *feed) settings(settings contract.Settings, version uint64) {
	f.frontend.Configure(control.Settings{Settings: settings, Version: version})
	f.hasSettings.Store(true)
	slog.Info("applied the settings", "policy", f.frontend.Settings().Routing.Name)
}

func (f *feed) synced() error {
	if !f.hasEndpoints.Load() {
		return errors.New("the EndpointSlices have not been listed yet")
	}
	if !f.hasSettings.Load() {
		return errors.New("no valid settings have been read yet")
	}
	return nil
}

type clusterSource struct {
	client             *kube.Client
	service, configMap string
}

func (s clusterSource) start(ctx context.Context, to *feed, tasks *sync.WaitGroup) {
	tasks.Go(func() { s.client.FollowEndpoints(ctx, s.service, to.endpoints) })
	tasks.Go(func() {
		s.client.FollowSettings(ctx, s.configMap, func(text []byte, version uint64) {
			// Unknown fields are let by: during an upgrade the operator is newer than we are.
			var settings contract.Settings
			if err := errors.Join(json.Unmarshal(text, &settings), settings.Validate()); err != nil {
				slog.Error("ignored the ConfigMap's settings", "configMap", s.configMap, "error", err)
				return
			}
			to.settings(settings, version)
		})
	})
}

func (s clusterSource) staleness() (time.Duration, string) { return s.client.Staleness() }

type staticSource struct {
	endpoints []frontend.Endpoint
	settings  contract.Settings
	file      string
	plain     bool // the servers have no sidecars
}

func (s staticSource) start(ctx context.Context, to *feed, tasks *sync.WaitGroup) {
	to.settings(s.settings, 0)
	to.endpoints(s.endpoints)
	if s.file != "" {
		tasks.Go(func() { s.followFile(ctx, to) })
	}
}

func (staticSource) staleness() (time.Duration, string) { return 0, "" }

func (s staticSource) followFile(ctx context.Context, to *feed) {
	current, complaint := s.settings, ""
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(settingsPollInterval):
		}
		settings, err := readSettings(s.file)
		if err == nil && s.plain && !reflect.DeepEqual(settings, current) {
			err = checkPlain(settings)
		}
		switch {
		case err != nil && err.Error() != complaint:
			complaint = err.Error()
			slog.Error("ignored the settings file", "error", err)
		case err == nil && !reflect.DeepEqual(settings, current):
			current, complaint = settings, ""
			to.settings(settings, 0)
		}
	}
}

func readSettings(path string) (contract.Settings, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return contract.Settings{}, err
	}
	var settings contract.Settings
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&settings); err != nil {
		return settings, fmt.Errorf(`%s is not a JSON object of settings, such as {"routing":{"name":"jiq"}}: %w`, path, err)
	}
	if decoder.InputOffset() != int64(len(text)) {
		return settings, fmt.Errorf("%s has text after its JSON object: remove it", path)
	}
	return checked(settings)
}

// checked takes names in any letter case.
func checked(settings contract.Settings) (contract.Settings, error) {
	tidy := func(name string) string { return strings.ToLower(strings.TrimSpace(name)) }
	routing := &settings.Routing
	routing.Name = policy.Name(tidy(string(routing.Name)))
	routing.Order = policy.Order(tidy(string(routing.Order)))
	routing.Fallback = policy.Fallback(tidy(string(routing.Fallback)))
	settings.Encryption = contract.Encryption(tidy(string(settings.Encryption)))
	settings.Streams = contract.Streams(tidy(string(settings.Streams)))
	settings.Until = contract.ParseUntil(string(settings.Until))
	settings.TooManyRequests = contract.TooManyRequests(tidy(string(settings.TooManyRequests)))
	return settings, settings.Validate()
}

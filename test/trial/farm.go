package main

import (
	"context"
	_ "embed"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"text/template"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

//go:embed farm.yaml
var farmYAML string

var farmTemplate = template.Must(template.New("farm").Parse(farmYAML))

// manifest fills in farm.yaml.
type manifest struct {
	app
	Slowness float64
	Replicas int
	// Reference gives the farm a routing that depends on no estimate.
	Reference bool
	Apps      string
	Folders   []string
}

// hostFolders are what Debian's servers need of the machine.
func hostFolders() (folders []string) {
	for _, pattern := range []string{"/usr", "/bin", "/lib", "/lib64", "/etc/alternatives", "/etc/java-*"} {
		found, _ := filepath.Glob(pattern) // fails only for a bad pattern
		folders = append(folders, found...)
	}
	return folders
}

// A farm is one app on the cluster, with its traffic.
type farm struct {
	*trial
	manifest
	traffic *traffic
	stopLog func()
}

// startFarm returns once the farm serves. No traffic flows yet.
func (t *trial) startFarm(ctx context.Context, m manifest) (*farm, error) {
	m.Apps, m.Folders = filepath.Join(t.folder, "apps"), hostFolders()
	f := &farm{trial: t, manifest: m}
	if err := f.pin(ctx, m.Replicas); err != nil {
		return nil, err
	}
	address, err := t.cluster.Kubectl(ctx, "get", "service", m.Name, "--output", "jsonpath={.spec.clusterIP}")
	if err != nil {
		return nil, err
	}
	origin := "http://" + net.JoinHostPort(address, "8080")
	if err := loadgen.AwaitPort(ctx, origin); err != nil {
		return nil, err
	}
	f.traffic = &traffic{name: m.Name, send: m.sender(origin)}
	timeline, err := os.Create(filepath.Join(t.folder, m.Name+".log"))
	if err != nil {
		return nil, err
	}
	logging, stop := context.WithCancel(ctx)
	f.stopLog = stop
	go f.keepTimeline(logging, timeline)
	return f, nil
}

func (f *farm) stop() {
	f.traffic.end()
	f.stopLog()
}

func (f *farm) apply(ctx context.Context) error {
	var text strings.Builder
	if err := farmTemplate.Execute(&text, f.manifest); err != nil {
		return err
	}
	return f.cluster.Apply(ctx, text.String())
}

// pin returns once the farm has just so many servers, all ready. Zero leaves the count to the farm.
func (f *farm) pin(ctx context.Context, servers int) error {
	f.Replicas = servers
	if err := f.apply(ctx); err != nil {
		return err
	}
	const patience = 4 * time.Minute
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if err := sleep(ctx, time.Second); err != nil {
			return err
		}
		now := f.history.at(f.Name, time.Now())
		status := now.Status
		if meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionReady) && status.ObservedGeneration == now.Generation &&
			(servers == 0 || pinOf(now) == servers && int(status.Servers.Ready) == servers) {
			return nil
		}
	}
	pods, _ := f.cluster.Kubectl(ctx, "get", "pods")
	logs, _ := f.cluster.Kubectl(ctx, "logs", "deployment/"+f.Name+"-servers", "--container", "app", "--tail", "20")
	return fmt.Errorf("%s was not ready within %v:\n%s%s", f.Name, patience, pods, logs)
}

func pinOf(farm v1alpha1.ServerFarm) int {
	if farm.Spec.Replicas == nil {
		return 0
	}
	return int(*farm.Spec.Replicas)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

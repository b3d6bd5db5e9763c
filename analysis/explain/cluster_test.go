package explain_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-logr/logr"
	"github.com/rogpeppe/go-internal/testscript"
	"sigs.k8s.io/controller-runtime/pkg/envtest"
	ctrllog "sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/serverfarm-operator/serverfarm/analysis/cli"
	"github.com/serverfarm-operator/serverfarm/analysis/explain"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

func TestMain(m *testing.M) {
	run := func() { os.Exit(cli.Main()) }
	testscript.Main(m, map[string]func(){"serverfarm": run, "kubectl-serverfarm": run, "kubectl_complete-serverfarm": run})
}

// TestScripts runs the command, and the real kubectl with it as a plugin, against a real API server.
func TestScripts(t *testing.T) {
	assets := os.Getenv("KUBEBUILDER_ASSETS")
	if assets == "" {
		t.Fatal("This test needs etcd, kube-apiserver and kubectl: run `make test`, or set KUBEBUILDER_ASSETS.")
	}
	ctrllog.SetLogger(logr.Discard())
	// USE_EXISTING_CLUSTER must never point this test at the current context.
	environment := &envtest.Environment{UseExistingCluster: new(false), ControlPlaneStartTimeout: 2 * time.Minute}
	if _, err := environment.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = environment.Stop() })
	commands := map[string]func(*testscript.TestScript, bool, []string){"install-crds": func(ts *testscript.TestScript, _ bool, _ []string) {
		_, err := envtest.InstallCRDs(environment.Config, envtest.CRDInstallOptions{Paths: []string{"../../config/crd"}, MaxTime: 2 * time.Minute})
		ts.Check(err)
	}}
	testscript.Run(t, testscript.Params{Dir: "testdata/script", Cmds: commands, Setup: func(env *testscript.Env) error {
		config := filepath.Join(env.WorkDir, "kubeconfig")
		env.Setenv("PATH", env.Getenv("PATH")+string(filepath.ListSeparator)+assets)
		env.Setenv("HOME", env.WorkDir)
		env.Setenv("KUBECONFIG", config)
		env.Setenv("GORACE", "atexit_sleep_ms=0")
		return os.WriteFile(config, environment.KubeConfig, 0o600)
	}})
}

func TestFindingsSayHowObservationAndPredictionCompare(t *testing.T) {
	for _, c := range []struct {
		times v1alpha1.ResponseTimes
		ready int32
		want  string
	}{
		{v1alpha1.ResponseTimes{Predicted: "100ms"}, 4, "Too few requests"},
		{v1alpha1.ResponseTimes{Predicted: "100ms", Observed: "50ms"}, 4, "kept, and requests are 50% faster"},
		{v1alpha1.ResponseTimes{Predicted: "100ms", Observed: "300ms"}, 4, "missed, and requests are 200% slower than predicted. Look for"},
		{v1alpha1.ResponseTimes{Predicted: "100ms", Observed: "300ms"}, 2, "only 2 of the 4 servers"},
		{v1alpha1.ResponseTimes{Predicted: "unbounded", Observed: "unbounded"}, 4, "refused or time out"},
		{v1alpha1.ResponseTimes{Predicted: "190ms", Simulated: "230ms"}, 4, "too hopeful"},
	} {
		var farm v1alpha1.ServerFarm
		farm.Generation, farm.Spec.Target.ResponseTime = 1, "200ms"
		farm.Status = v1alpha1.ServerFarmStatus{ObservedGeneration: 1, ResponseTime: c.times, Servers: v1alpha1.PodCount{Desired: 4, Ready: c.ready}}
		if got, err := json.Marshal(explain.Of(farm)); err != nil || !strings.Contains(string(got), c.want) {
			t.Errorf("%+v gives %s, %v", c.times, got, err)
		}
	}
}

// Package interop_test checks that other people's servers answer through a farm as they do directly,
// and that the last release's programs can share one with today's.
package interop_test

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

var lab launch.Lab

func TestMain(m *testing.M) {
	if err := build(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(lab.Dir)
	m.Run()
}

// build works in the root module, whose versions are the ones that ship.
func build() error {
	err := os.Chdir("../..")
	if err == nil {
		lab, err = launch.NewLab()
	}
	return err
}

// startFarm puts a dispatcher and a sidecar in front of an app, and returns the dispatcher's address.
func startFarm(t *testing.T, app string) string {
	t.Helper()
	sidecar := launch.Started(t)(lab.Sidecar(app))
	return launch.Started(t)(lab.Dispatcher("--sidecars", sidecar.Endpoint(), "--policy", "jiq")).Address()
}

// startEncryptedFarm has both hops refuse plain HTTP. It also returns what a client needs to trust the dispatcher.
func startEncryptedFarm(t *testing.T, app string) (string, *tls.Config) {
	t.Helper()
	certificate, err := launch.WriteCertificate(filepath.Join(t.TempDir(), "tls.pem"), time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	sidecar := launch.Started(t)(lab.Sidecar(app, "--require-encryption"))
	flags := append(certificate.Flags(), "--sidecars", sidecar.Endpoint(), "--policy", "jiq", "--encryption", "mutual")
	return launch.Started(t)(lab.Dispatcher(flags...)).Address(), certificate.Trust()
}

//go:build e2e

package e2e

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// ask returns the version and the status of a reply on a new connection, or the error.
func ask(url string, trust *tls.Config) string {
	client := http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{TLSClientConfig: trust, ForceAttemptHTTP2: true, DisableKeepAlives: true}}
	reply, err := client.Get(url)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	return fmt.Sprint("HTTP/", reply.ProtoMajor, " ", reply.StatusCode)
}

func (f farm) awaitAnswer(url string, trust *tls.Config, want string) {
	f.Helper()
	f.eventually(func() error {
		if got := ask(url, trust); got != want {
			return fmt.Errorf("%s answers %s, want %s", url, got, want)
		}
		return nil
	})
}

// strangersGet checks every sidecar's traffic port.
func (f farm) strangersGet(want string) {
	f.Helper()
	for _, server := range f.pods("server") {
		if got := ask(server.url(contract.TrafficPort), nil); got != want {
			f.Errorf("%s answers a stranger %s, want %s", server.name, got, want)
		}
	}
}

// issueCertificate puts a new one in the Secret, and returns what trusts that one alone.
func (f farm) issueCertificate() *tls.Config {
	f.Helper()
	certificate, err := launch.WriteCertificate(filepath.Join(f.TempDir(), "tls.pem"), time.Hour)
	f.must(err)
	f.must(f.Apply(f.T.Context(),
		f.kubectl("create", "secret", "tls", "certificate", "--cert", certificate.File, "--key", certificate.File, "--dry-run=client", "--output", "yaml")))
	return certificate.Trust()
}

func TestEncryptionGoesOnAndOffAndIsRenewedUnderLoad(t *testing.T) {
	t.Parallel()
	for placement, frontRole := range map[string]string{"Dedicated": "dispatcher", "Sidecar": "server"} {
		t.Run(placement, func(t *testing.T) {
			t.Parallel()
			const rate = 30
			f := startFarm(t, "encrypt-"+strings.ToLower(placement),
				`replicas: 3, validation: {enabled: false}, routing: {policy: JIQ}, dispatchers: {placement: `+placement+`}`)
			url := strings.Replace(f.url(rig.FarmName), "http:", "https:", 1)
			first := f.issueCertificate()
			f.losing(0, "turning both on", rate, func() {
				f.change(`routing: {encryption: Mutual}, service: {tls: {secretName: certificate, allowPlain: true}}`)
				f.await(func(s v1alpha1.ServerFarmStatus) bool {
					return meta.IsStatusConditionTrue(s.Conditions, v1alpha1.ConditionEncrypted)
				})
			})
			f.strangersGet("HTTP/1 502")
			f.awaitAnswer(url, first, "HTTP/2 200")

			f.losing(0, "a renewal", rate, func() {
				second := f.issueCertificate()
				// A change to a pod has its kubelet look at the volumes at once, and not within a minute or two.
				f.eventually(func() error {
					f.kubectl("annotate", "pods", "--selector", "serverfarm.io/role="+frontRole, "--overwrite", fmt.Sprint("nudge=", time.Now().UnixNano()))
					if got := ask(url, second); got != "HTTP/2 200" {
						return fmt.Errorf("with the new certificate: %s", got)
					}
					return nil
				})
			})
			if restarts := f.kubectl("get", "pods", "--selector", "serverfarm.io/role="+frontRole, "--output", "jsonpath={..restartCount}"); strings.Trim(restarts, "0 ") != "" {
				t.Errorf("the containers' restarts are %s", restarts)
			}

			f.losing(0, "turning both off", rate, func() { f.change(`routing: {encryption: None}, service: {tls: null}`) })
			f.strangersGet("HTTP/1 200")
		})
	}
}

package secure

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

func TestRenewalIsTakenUpOnlyOnceBothFilesAgree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		chain, key := filepath.Join(dir, "tls.crt"), filepath.Join(dir, "tls.key")
		copyKey := func() error {
			// As an editor on Windows would save it.
			return os.WriteFile(key, []byte("\ufeff"+strings.ReplaceAll(string(must(os.ReadFile(chain))), "\n", "\r\n")), 0o600)
		}
		first := must(launch.WriteCertificate(chain, time.Hour))
		if err := copyKey(); err != nil {
			t.Fatal(err)
		}
		certificate := must(LoadCertificate(chain, key))
		shows := func(when string, err error, want launch.Certificate) {
			time.Sleep(time.Second)
			if got := certificate.Expiry(); err != nil || !got.Equal(want.Leaf.NotAfter) {
				t.Errorf("%s: it shows the one that ends at %v, after %v", when, got, err)
			}
		}
		second, err := launch.WriteCertificate(chain, 2*time.Hour)
		shows("with the old key", err, first)
		shows("with both", copyKey(), second)
		shows("with neither", errors.Join(os.Remove(chain), os.Remove(key)), second)
	})
}

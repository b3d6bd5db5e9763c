package contract

import "fmt"

// Encryption says how dispatchers send requests to sidecars.
type Encryption string

// The values of Encryption.
const (
	// EncryptionNone is plain HTTP, except to a sidecar that says it takes none.
	EncryptionNone Encryption = "none"
	// EncryptionMutual is TLS from the farm's key. A server with no sidecar then gets no requests.
	EncryptionMutual Encryption = "mutual"
)

func (e Encryption) validate() error {
	if e != "" && e != EncryptionNone && e != EncryptionMutual {
		return fmt.Errorf("encryption is %q: use %s or %s", e, EncryptionNone, EncryptionMutual)
	}
	return nil
}

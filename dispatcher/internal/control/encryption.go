package control

// Encryption is a sidecar's word on TLS at its traffic port. Since it comes over the control stream,
// nobody without the farm's key can talk a dispatcher down to plain HTTP.
type Encryption string

// The values of Encryption.
const (
	EncryptionOptional Encryption = "optional"
	EncryptionRequired Encryption = "required"
)

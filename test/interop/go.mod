module github.com/serverfarm-operator/serverfarm/test/interop

go 1.26.0

require (
	github.com/serverfarm-operator/serverfarm v0.0.0
	google.golang.org/grpc v1.83.2
)

replace github.com/serverfarm-operator/serverfarm => ../..

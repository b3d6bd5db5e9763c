package contract

// What the containers request by default.
const (
	// DispatcherMemoryMiB holds 10,000 idle connections, as `make bench-proxy` checks.
	DispatcherMemoryMiB = 96
	// DispatcherCores is for DispatcherRate requests a second. A dispatcher with less traffic requests less.
	DispatcherCores = 0.25
	DispatcherRate  = 2000
	SidecarCores    = 0.025
)

# Installs, or names, the Debian packages whose programs are missing.
needs = PATH=$$PATH:/usr/sbin; source hack/lib.sh; install_packages $(1)

.PHONY: interop
interop: ## Run gRPC's interoperability cases, nginx, Node and curl through a farm, and a farm mixed with the last release
	@$(call needs,nginx=nginx-light node=nodejs curl=curl)
	cd test/interop && go test -count 1 ./...

.PHONY: bench-proxy
bench-proxy: ## Measure one hop's CPU, latency and memory beside HAProxy and nginx (Linux, 6 minutes); SUITE=hops or idle
	@$(call needs,haproxy=haproxy nginx=nginx-light wrk=wrk)
	go run ./bench/dataplane proxy $(SUITE)
	go test -run '^$$' -bench Pick -benchmem ./dispatcher/policy

.PHONY: bench-routing
bench-routing: ## Compare routing with HAProxy, nginx and the simulator (20 minutes); SUITE=name runs a part
	@$(call needs,haproxy=haproxy nginx=nginx-light)
	go run ./bench/dataplane routing $(SUITE)

.PHONY: bench-crowds
bench-crowds: ## Set crowds of slow clients on a dispatcher and a sidecar, and measure their memory (Linux, 8 minutes); ONLY=uploads
	go run ./test/crowds -only '$(ONLY)'

.PHONY: soak
soak: ## Send mixed traffic while servers come, go and freeze (Linux); LENGTH=10m RATE=50 SEED=1
	go run ./test/soak $(if $(LENGTH),-length $(LENGTH)) $(if $(RATE),-rate $(RATE)) $(if $(SEED),-seed $(SEED))

.PHONY: fuzz-dataplane
fuzz-dataplane: ## Fuzz HTTP/1 framing, HTTP/2 frames and the control stream's frames; LENGTH=10m for each
	go test ./dispatcher/internal/proxy -run '^$$' -fuzz '^FuzzFraming$$' -fuzztime $(or $(LENGTH),10m)
	go test ./dispatcher/internal/proxy -run '^$$' -fuzz '^FuzzScanner$$' -fuzztime $(or $(LENGTH),10m)
	go test ./dispatcher/internal/control -run '^$$' -fuzz '^FuzzFrame$$' -fuzztime $(or $(LENGTH),10m)

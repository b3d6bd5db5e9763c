SHELL := bash
.SHELLFLAGS := -eu -o pipefail -c
.DEFAULT_GOAL := help
MAKEFLAGS += --no-print-directory

# The image that `make manifests` names. The project publishes none: build it with `make image`.
IMAGE ?= localhost/serverfarm:dev

# Static binaries, and one set of compiled packages for the project and the tools under hack/.
# That also needs their go.mod files to agree on the versions of the modules that they share.
export CGO_ENABLED := 0
export GOFLAGS := $(shell go env GOFLAGS 2>/dev/null) -gcflags=all=-dwarf=false
with-api-server = assets=$${KUBEBUILDER_ASSETS:-$$(hack/kubernetes.sh etcd kube-apiserver kubectl)}; KUBEBUILDER_ASSETS=$$assets

.PHONY: help
help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / { printf "  %-20s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

.PHONY: demo
demo: ## Watch a farm follow its traffic on a local cluster, or on CONTEXT=name
	@hack/demo.sh "$(CONTEXT)" "$(REGISTRY)"

.PHONY: cluster
cluster: ## Keep a local cluster up, with the operator and a farm, in a shell that has kubectl
	@MAKE_TARGET=cluster hack/cluster/run.sh hack/cluster/shell.sh

# These are long computations, which the race detector would slow tenfold. The command line's tests run their concurrent parts under it.
simulated = autoscale|analysis/(replay|fit|report)|dispatcher/(policy|admission)|predictor|simulator

# No cached results: some tests build and run our programs, whose changes the cache doesn't see.
.PHONY: test
test: ## Run the unit and integration tests, most with the race detector; needs no root
	@$(with-api-server) CGO_ENABLED=1 go test -race -count 1 -timeout 20m $$(go list ./... | grep -Ev '$(simulated)')
	@go test -count 1 -timeout 20m $$(go list ./... | grep -E '$(simulated)')

# 1.29 is the oldest version that the README names, and 1.33 the last to overprice rules on an int-or-string.
.PHONY: test-oldest
test-oldest: ## Run the controller tests on Kubernetes 1.29, and apply the CRDs and samples on 1.33; needs micromamba
	@assets=$$(KUBERNETES=1.29.4 hack/kubernetes.sh etcd kube-apiserver kubectl); KUBEBUILDER_ASSETS=$$assets go test -count 1 -timeout 20m ./controllers
	@assets=$$(KUBERNETES=1.33.4 hack/kubernetes.sh etcd kube-apiserver kubectl); KUBEBUILDER_ASSETS=$$assets go test -count 1 -run 'Samples|Refused|Released' ./controllers

.PHONY: e2e
e2e: ## Run the end-to-end tests on a local cluster; RUN=pattern picks some, KUBERNETES=1.29.4 or source another version
	@MAKE_TARGET=e2e hack/cluster/check.sh
	@go test -tags e2e -c -o bin/e2e.test ./test/e2e
	@helm=$$(hack/tool.sh helm helm); policies=$$(hack/tool.sh policies enforce); traefik=$$(hack/traefik.sh); released=$$(hack/released.sh); \
	PATH=$$helm:$$policies:$$traefik:$$PATH SERVERFARM_RELEASED=$$released NODES=2 hack/cluster/run.sh bin/e2e.test \
		-test.v -test.parallel 4 -test.timeout 30m -test.run '$(RUN)'

.PHONY: test-alerts
test-alerts: ## Test the alert rules with promtool
	@folder=$$(hack/prometheus.sh); $$folder/promtool test rules test/alerts/alerts_test.yaml

.PHONY: bench-operator
bench-operator: ## Measure the operator with 50 and 500 farms on a real API server (Linux, 25 minutes)
	@go build -o bin/ ./cmd/operator
	@$(with-api-server) go run ./bench/operator

.PHONY: build
build: ## Build the programs into bin/
	go build -o bin/ ./cmd/...

.PHONY: image
image: ## Build the image into bin/images/serverfarm.tar, with buildah or docker
	@hack/images.sh serverfarm

.PHONY: manifests
manifests: ## Print the manifests that install the operator with IMAGE
	@hack/manifests.sh "$(IMAGE)"

.PHONY: dist
dist: ## Build a release into dist/, whose install.yaml names IMAGE
	@hack/dist.sh "$(IMAGE)"

.PHONY: generate
generate: ## Regenerate the CRDs, manifests, deep-copy code and resource reference
	@hack/generate.sh

.PHONY: check-generated
check-generated: ## Fail if `make generate` or `go mod tidy` would change a file
	@before=$$(git ls-files -co --exclude-standard -z | xargs -0 cksum); $(MAKE) generate; \
	diff <(echo "$$before") <(git ls-files -co --exclude-standard -z | xargs -0 cksum) || \
		{ echo "Those generated files were out of date. Commit them as they are now."; exit 1; }
	go mod tidy -diff

.PHONY: check-promises
check-promises: ## Fail if a resource field, flag, JSON key or documented Go name of the last release is gone or changed
	@released=$$(hack/released.sh); go run ./hack/promises "$$released" .

.PHONY: lint
lint: ## Run go vet and golangci-lint on all code, tests too
	go vet -tags e2e ./...
	@$$(hack/tool.sh lint golangci-lint)/golangci-lint run ./...

.PHONY: lint-workflow
lint-workflow: ## Check the GitHub workflow with actionlint; needs micromamba
	@source hack/lib.sh; $$(conda_packages actionlint=1.7)/actionlint

include $(wildcard hack/make/*.mk)

.PHONY: bench-scaling bench-estimates

bench-scaling: ## Compare autoscalers on the traces in the folder TRACES, and redraw the plots of docs/replay.md (about 20 CPU-minutes)
	go run ./hack/scaling -traces "$$TRACES"

bench-estimates: ## Check the estimates of service time and parallelism on real processes (Linux, 5 minutes)
	go run ./hack/bench estimates

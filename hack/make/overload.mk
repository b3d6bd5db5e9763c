.PHONY: bench-overload
bench-overload: ## Measure goodput at 1.2, 2 and 5 times capacity beside HAProxy (10 minutes); SUITE=worker, loop or sharing
	@$(call needs,haproxy=haproxy)
	go run ./bench/dataplane overload $(SUITE)

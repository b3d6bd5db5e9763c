.PHONY: bench-predictor model-accuracy

bench-predictor: ## Time predictions and plans
	go test ./predictor -run '^$$' -bench . -cpu 1

model-accuracy: ## Regenerate the table and plot of docs/models.md; SIMULATE=1 also repeats the simulations (about 10 CPU-minutes)
	go run ./hack/accuracy $(if $(SIMULATE),-simulate)

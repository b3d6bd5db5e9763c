.PHONY: trial trial-short

trial: ## Run real servers as farms on a local cluster (30 minutes, and more the first time); APPS=a,b and PHASES=a,b pick some
	@MAKE_TARGET=trial APPS="$(APPS)" PHASES="$(PHASES)" test/trial/run.sh

trial-short: ## Run the trial's event loop, shedder and streamer from one pod (5 minutes)
	@MAKE_TARGET=trial-short test/trial/run.sh -short

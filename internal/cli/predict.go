package cli

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

func newPredict() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "predict",
		Short: "Predict a farm's response times from a queueing model",
		Example: `  serverfarm predict --rate 400 --service-time 40ms --servers 19 --dispatchers 2
  serverfarm predict --rate 90 --service-time 100ms --servers 3 --parallelism 4 --policy jsq --sizes lognormal --scv 4`,
		Args: cobra.NoArgs,
	}
	flags := addFarmFlags(cmd)
	out := addOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		farm, err := flags.farm()
		if err != nil {
			return err
		}
		prediction, err := predictor.Predict(farm)
		if err != nil {
			return err
		}
		return out.print(cmd.OutOrStdout(), predictReport{Prediction: prediction, farm: farm})
	}
	return cmd
}

type predictReport struct {
	predictor.Prediction
	farm predictor.Farm
}

func (r predictReport) fill(t *table) {
	t.row(responseHeader()...)
	t.row(responseCells(r.ResponseTime)...)
	t.row()
	t.row("Servers", fmt.Sprintf("%d at load %s", r.farm.Servers, formatPercent(r.Load)))
	t.row("Requests at a server", formatNumber(r.QueueLength.Mean))
	t.row("Policy", formatPolicy(r.farm.Policy))
	t.row("Method", r.Method)
	if len(r.Groups) > 1 {
		t.row()
		t.row("SERVERS", "SPEED", "TRAFFIC", "REQUESTS AT A SERVER")
		for _, g := range r.Groups {
			t.row(strconv.Itoa(g.Servers), formatNumber(g.Speed), formatPercent(g.Share), formatNumber(g.QueueLength.Mean))
		}
	}
}

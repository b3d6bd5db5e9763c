package cli

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func newPredict() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "predict",
		Short: "Predict a farm's response times from a queueing model",
		Example: `  serverfarm predict --rate 400 --service-time 40ms --servers 19 --dispatchers 2
  serverfarm predict --rate 90 --service-time 100ms --servers 3 --parallelism 4 --policy jsq --sizes lognormal --scv 4
  serverfarm predict -f farm.yaml --servers 12
  serverfarm predict --method sqa --rate 7.2 --service-time 1s --servers 8`,
		Args: cobra.NoArgs,
	}
	flags := addFarmFlags(cmd)
	method := choiceFlag(cmd, "method", "the best model (the default), or a paper's as published",
		predictor.Auto, predictor.SQA, predictor.MeanField, predictor.JIQClosedForm, predictor.Supermarket, predictor.ETAQA)
	after := durationFlag(cmd, "after", "mean-field: the state this long after a start with one request at every server")
	moments := countFlag(cmd, "moments", 1, "etaqa: how many moments of the queue length to give")
	out := addOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		farm, err := flags.farm()
		if err != nil {
			return err
		}
		prediction, err := predictor.PredictWith(farm, predictor.Options{Method: method.v, After: after.v, Moments: moments.v})
		if err != nil {
			return err
		}
		return out.print(cmd.OutOrStdout(), predictReport{Prediction: prediction, farm: method.v.Defaults(farm)})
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
	if r.EmptyIdleQueues > 0 {
		t.row("Empty idle queues", formatPercent(r.EmptyIdleQueues))
	}
	if r.Slowdown > 0 {
		t.row("Slowdown", formatNumber(r.Slowdown))
	}
	for i, moment := range r.Moments {
		t.row(fmt.Sprintf("E[N^%d]", i+1), fmt.Sprintf("%.6g", moment))
	}
	if len(r.Groups) > 1 {
		r.fillGroups(t)
	}
}

func (r predictReport) fillGroups(t *table) {
	columns := 4
	if r.farm.Policy.Name == policy.Equiload {
		columns++
	}
	t.row()
	t.row([]string{"SERVERS", "SPEED", "TRAFFIC", "REQUESTS AT A SERVER", "SIZES FROM"}[:columns]...)
	for _, g := range r.Groups {
		t.row([]string{
			strconv.Itoa(g.Servers), formatNumber(g.Speed), formatPercent(g.Share), formatNumber(g.QueueLength.Mean),
			figure.Seconds(g.FromSize * r.farm.ServiceTime.Seconds()),
		}[:columns]...)
	}
}

package report

import (
	"cmp"
	"fmt"
	"html/template"
	"io"
	"slices"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
)

// Entry is what a ranking says of one service.
type Entry struct {
	Name string
	// Page and Farm are the relative links to its files, if it has them.
	Page, Farm string
	// Why is the reason to leave it alone. It is empty for a service that is worth moving.
	Why string
	// Doubts counts the cautions and the warnings on its page.
	Doubts int
	Target string
	// Today is in cores, and Crossing in bytes a month.
	Peak, Today, Crossing float64

	unread bool
	// cores and money are what is saved, and routing the cores that the same scaling behind a Service would not save.
	cores, money, routing spread
}

// Unread is the entry of a service whose report failed.
func Unread(name string, err error) Entry { return Entry{Name: name, Why: err.Error(), unread: true} }

// Entry sums the report up, and holds none of its memory.
func (r *Report) Entry(name string) Entry {
	e := Entry{
		Name: name, Why: r.whyNot(), Doubts: len(r.Cautions()) + len(r.Traffic.Warnings()), Target: r.Goal.Target.String(),
		Peak: r.Goal.Workload.Rate, Today: r.meanCores(r.todayCoreHours()), Crossing: r.crossing(),
	}
	if e.Why == "" {
		e.cores, e.money = r.savedCores(), r.savedMoney()
		e.routing = r.day.ours(func(o outcome) float64 {
			return r.meanCores(min(o.peers[0].CoreHours, r.todayCoreHours()) - o.ours.CoreHours)
		})
	}
	return e
}

func (r *Report) whyNot() string {
	// A smaller gain is within the models' error, or not worth two more pods to run.
	const leastShare, leastCores = 0.1, 0.25
	if history := r.Traffic.History; history != nil && history.Metrics == "serverfarm" {
		return "It is a ServerFarm already."
	}
	if obstacle := r.obstacle(); obstacle != "" {
		return obstacle
	}
	if r.day.todayHours == 0 {
		return "No Deployment or StatefulSet of its name is in kube-state-metrics, so today's cost is unknown. Report on it alone, with --deployment or --pods."
	}
	saved := r.savedCores()
	switch enough := max(leastShare*r.meanCores(r.todayCoreHours()), leastCores); {
	case r.Goal.Cores.Server == 0:
		return "Its pods' CPU requests are not in kube-state-metrics, so its cores are unknown. Give --pod-cpu."
	case slices.Max(saved) <= 0:
		return fmt.Sprintf("It would take %s cores with our own pods, which is no fewer.", r.day.ours(func(o outcome) float64 { return r.meanCores(o.ours.CoreHours) }).format(number))
	case slices.Max(saved) < enough:
		return fmt.Sprintf("It would save only %s cores.", number(slices.Max(saved)))
	case slices.Min(saved) < enough:
		return fmt.Sprintf("It would save up to %s cores, but perhaps none: that depends on how many requests a pod runs at once. Report on it alone, with --parallelism.",
			number(slices.Max(saved)))
	case r.zonesOutweigh():
		return fmt.Sprintf("The %s a month that would cross zones may cost more than the %s cores save.", fit.Bytes(r.crossing()), saved.format(number))
	}
	return ""
}

// Ranking sets many services in order of what they would save.
type Ranking struct {
	// Subject says which services, and over what time.
	Subject string
	Prices  Prices
	Entries []Entry
}

// groups ranks by the least that a service would save.
func (r Ranking) groups() (move, leave, unread []Entry) {
	for _, e := range r.Entries {
		switch {
		case e.unread:
			unread = append(unread, e)
		case e.Why != "":
			leave = append(leave, e)
		default:
			move = append(move, e)
		}
	}
	slices.SortStableFunc(move, func(a, b Entry) int {
		if r.Prices.Core > 0 {
			return cmp.Compare(slices.Min(b.money), slices.Min(a.money))
		}
		return cmp.Compare(slices.Min(b.cores), slices.Min(a.cores))
	})
	slices.SortStableFunc(leave, func(a, b Entry) int { return cmp.Compare(b.Today, a.Today) })
	return move, leave, unread
}

// least adds up the worst case of each entry.
func least(entries []Entry, of func(Entry) spread) (sum float64) {
	for _, e := range entries {
		sum += slices.Min(of(e))
	}
	return sum
}

func savedCores(e Entry) spread { return e.cores }
func savedMoney(e Entry) spread { return e.money }

// Headline answers "which should we move?" in a sentence.
func (r Ranking) Headline() string {
	move, leave, unread := r.groups()
	text := fmt.Sprintf("None of the %d services that were read would save enough to move", len(leave))
	if len(move) > 0 {
		text = fmt.Sprintf("Moving %d of %d services would save about %s cores", len(move), len(r.Entries), number(least(move, savedCores)))
		if r.Prices.Core > 0 {
			text += ", or " + r.Prices.money(least(move, savedMoney)) + " a month"
		}
	}
	if len(unread) > 0 {
		text += fmt.Sprintf(". %d could not be read", len(unread))
	}
	return text + "."
}

// Lines are the first of the ranking, and the services that could not be read, for a terminal.
func (r Ranking) Lines() (lines []string) {
	const most = 5
	move, _, unread := r.groups()
	for i, e := range move[:min(len(move), most)] {
		lines = append(lines, fmt.Sprintf("%d. %s: %s of %s cores", i+1, e.Name, e.cores.format(number), number(e.Today)))
	}
	for _, e := range unread[:min(len(unread), most)] {
		lines = append(lines, fmt.Sprintf("Not read: %s: %s", e.Name, e.Why))
	}
	return lines
}

type rankingPage struct {
	Title, Headline, Subject string
	Style                    template.CSS
	Figures                  []figure
	Assumptions              []string
	Move                     []ranked
	Leave, Unread            []Entry
}

type ranked struct {
	Entry
	Cells []figure
	// Bar is its cores today, and Saved the part that would go, each in percent.
	Bar, Saved float64
}

// WriteHTML writes the page. It has no script, and loads nothing.
func (r Ranking) WriteHTML(w io.Writer) error {
	move, leave, unread := r.groups()
	p := rankingPage{Title: "ServerFarm report: all services", Headline: r.Headline(), Subject: r.Subject, Style: template.CSS(pageStyle), Assumptions: r.assumptions()}
	var today, largest float64
	for _, e := range r.Entries {
		today += e.Today
	}
	for _, e := range move {
		largest = max(largest, e.Today)
	}
	for _, e := range move {
		p.Move = append(p.Move, ranked{Entry: e, Cells: r.cells(e), Bar: axis{high: largest}.at(e.Today), Saved: axis{high: e.Today}.at(slices.Min(e.cores))})
	}
	p.Leave, p.Unread = leave, unread
	p.Figures = []figure{
		{number(today), "cores today, on average"}, {number(least(move, savedCores)), "would be saved, after our own pods"},
		{number(max(least(move, func(e Entry) spread { return e.routing }), 0)), "of those come from routing, and the rest from sizing"},
	}
	if r.Prices.Core > 0 {
		p.Figures = append(p.Figures, figure{r.Prices.money(least(move, savedMoney)), "saved in a month"})
	}
	return pages.ExecuteTemplate(w, "ranking.html", p)
}

func (r Ranking) cells(e Entry) []figure {
	cells := []figure{{number(e.Today), "Cores today"}, {e.cores.format(number), "Cores saved"}}
	if r.Prices.Core > 0 {
		cells = append(cells, figure{e.money.format(r.Prices.money), "Saved a month"})
	}
	crossing := "unknown"
	if e.Crossing > 0 {
		crossing = fit.Bytes(e.Crossing)
	}
	if r.Prices.Zones > 1 {
		cells = append(cells, figure{crossing, "Across zones"})
	}
	return append(cells, figure{number(e.Peak) + "/s", "Peak"}, figure{e.Target, "Target"})
}

func (r Ranking) assumptions() []string {
	all := []string{
		"Cores are the CPU that pods request, on average over the period. ServerFarm's include its dispatchers and sidecars. " +
			"Money is saved only if the nodes shrink with them.",
		"Each minute is sized from the queueing models, and nothing is replayed. Before you move a service, report on it alone with --service, " +
			"which replays a day under the real scaler and tuned HPAs.",
		"A range covers what the metrics leave open: how many requests a pod runs at once. The order and the totals go by its low end.",
		"Without --target, each service gets one near what it gives at its busiest. Today's pods may be there for other reasons than latency, " +
			"such as surviving the loss of a zone.",
	}
	if r.Prices.Zones > 1 {
		priced := map[bool]string{true: "Their price is taken off the saving.", false: "They are not priced: give --zone-price."}[r.Prices.Zone > 0]
		all = append(all, fmt.Sprintf("A farm adds a hop. Over %d zones (--zones), up to the bytes shown would cross one in a month. %s", r.Prices.Zones, priced))
	}
	return all
}

package main

import (
	"cmp"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// contender starts a number of balancers in front of the apps, and returns their addresses.
type contender struct {
	name  string
	start func(b *bench, g *group, apps []string, balancers int) []string
}

var (
	haproxyShared = contender{"HAProxy, leastconn", func(b *bench, g *group, apps []string, balancers int) (entries []string) {
		for range balancers {
			entries = append(entries, g.add(b.haproxy(apps, haproxyOptions{})).Address())
		}
		return entries
	}}
	haproxyDivided = contender{"HAProxy, servers divided, maxconn 1", func(b *bench, g *group, apps []string, balancers int) (entries []string) {
		for own := range slices.Chunk(apps, len(apps)/balancers) {
			entries = append(entries, g.add(b.haproxy(own, haproxyOptions{server: "maxconn 1"})).Address())
		}
		return entries
	}}
	nginxShared = contender{"nginx, least_conn", func(b *bench, g *group, apps []string, balancers int) (entries []string) {
		for range balancers {
			entries = append(entries, g.add(b.nginx(apps)).Address())
		}
		return entries
	}}

	jiq     = policy.Config{Name: policy.JIQ}
	jiqWait = policy.Config{Name: policy.JIQ, Fallback: policy.FallbackWait}
)

func label(config policy.Config) string {
	return strings.TrimSuffix(string(config.Name)+", "+string(config.Fallback), ", ")
}

func policyFlags(config policy.Config, sidecars []string) []string {
	return []string{
		"--sidecars", strings.Join(sidecars, ","),
		"--policy", string(config.Name), "--fallback", string(cmp.Or(config.Fallback, policy.FallbackLeastOutstanding)),
	}
}

// dedicated is dispatchers in front of sidecars: one hop more than the peers have.
func dedicated(config policy.Config) contender {
	return contender{label(config), func(b *bench, g *group, apps []string, balancers int) (entries []string) {
		var sidecars []string
		for _, app := range apps {
			sidecars = append(sidecars, g.add(b.Sidecar(app)).Endpoint())
		}
		for range balancers {
			dispatcher := g.add(b.Dispatcher(append(policyFlags(config, sidecars), "--admin-listen", launch.AnyPort)...))
			entries, g.frontends = append(entries, dispatcher.Address()), append(g.frontends, dispatcher)
		}
		return entries
	}}
}

// inSidecars has a balancer in each server.
func inSidecars(config policy.Config) contender {
	return contender{label(config) + ", sidecar placement", func(b *bench, g *group, apps []string, _ int) (entries []string) {
		var listens [][]string
		var sidecars []string
		for range apps {
			traffic, control, frontend := launch.FreeAddress(), launch.FreeAddress(), launch.FreeAddress()
			listens = append(listens, []string{"--listen", traffic, "--control-listen", control, "--door-listen", frontend})
			sidecars, entries = append(sidecars, launch.Endpoint(traffic, control)), append(entries, frontend)
		}
		for i, app := range apps {
			g.frontends = append(g.frontends, g.add(b.Sidecar(app, append(listens[i], policyFlags(config, sidecars)...)...)))
		}
		return entries
	}}
}

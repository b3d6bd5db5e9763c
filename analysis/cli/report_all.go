package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/analysis/input/prometheus"
	htmlreport "github.com/serverfarm-operator/serverfarm/analysis/report"
)

// mostAtOnce bounds the services that are worked on together, and so the queries, since each asks one at a time.
const mostAtOnce = 4

// cluster is one run of `report --all`.
type cluster struct {
	reportFlags
	server  *prometheus.Server
	request prometheus.Request
	// folder holds the services' files, beside the ranking.
	folder string
}

func (f reportFlags) reportAll(cmd *cobra.Command) error {
	switch {
	case f.logs.prometheus.connection.URL == "":
		return errors.New("--all finds its services in Prometheus: give --prometheus")
	case *f.path == datafile.Stdin:
		return errors.New("--all writes several files: give -o one that ends in .html")
	}
	if err := refuseFlags(cmd, "with --all, since it describes one service", "service", "deployment", "rate-query", "duration-query", "pods-query",
		"filename", "name", "rate", "service-time", "pods"); err != nil {
		return err
	}
	progress := newProgress(cmd.ErrOrStderr())
	defer progress.clear()
	c := cluster{reportFlags: f, folder: strings.TrimSuffix(*f.path, filepath.Ext(*f.path)) + "-services"}
	var err error
	if c.server, c.request, err = f.logs.connect(progress.show); err != nil {
		return err
	}
	if !cmd.Flags().Changed("namespace") {
		c.request.Namespace = ""
	}
	services, err := c.server.Services(cmd.Context(), c.request)
	if err != nil {
		return err
	}
	ranking := htmlreport.Ranking{Subject: c.subject(), Prices: f.prices()}
	if ranking.Entries, err = c.reportEach(cmd.Context(), services, progress); err != nil {
		return err
	}
	progress.clear()
	if err := writePage(*f.path, ranking.WriteHTML); err != nil {
		return err
	}
	lines := slices.Concat([]string{ranking.Headline()}, ranking.Lines(), []string{"Wrote " + *f.path + ", and each service's page and farm in " + c.folder})
	_, err = fmt.Fprintln(cmd.OutOrStdout(), strings.Join(lines, "\n"))
	return err
}

func (c cluster) subject() string {
	const layout = "2006-01-02 15:04"
	where := "all namespaces"
	if c.request.Namespace != "" {
		where = "the namespace " + c.request.Namespace
	}
	if len(c.request.Selector) > 0 {
		where += " where " + c.request.Selector.String()
	}
	return fmt.Sprintf("The services with metrics of their requests in %s, from %s to %s UTC.", where, c.request.Since.UTC().Format(layout), c.request.Until.UTC().Format(layout))
}

// reportEach fails only if no service could be read.
func (c cluster) reportEach(ctx context.Context, services []prometheus.Service, progress *progress) ([]htmlreport.Entry, error) {
	if err := os.MkdirAll(c.folder, 0o777); err != nil {
		return nil, err
	}
	entries := make([]htmlreport.Entry, len(services))
	var group errgroup.Group
	var mu sync.Mutex
	var done, read int
	// One more than the cores keeps them busy while a query is out.
	group.SetLimit(min(runtime.GOMAXPROCS(0)+1, mostAtOnce))
	for i, service := range services {
		group.Go(func() error {
			name := accesslog.Excerpt(service.String())
			entry, err := c.reportOne(ctx, service, func(step string) {
				mu.Lock()
				defer mu.Unlock()
				progress.show(fmt.Sprintf("%d of %d services done; %s: %s", done, len(services), name, step))
			})
			mu.Lock()
			defer mu.Unlock()
			if done++; err != nil {
				entries[i] = htmlreport.Unread(name, err)
			} else {
				entries[i], read = entry, read+1
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil || read > 0 {
		return entries, err
	}
	return nil, fmt.Errorf("none of the %d services could be read. The first is %s: %s", len(services), entries[0].Name, entries[0].Why)
}

func (c cluster) reportOne(ctx context.Context, service prometheus.Service, progress func(step string)) (entry htmlreport.Entry, err error) {
	request := c.request
	request.Namespace, request.Service, request.Progress = service.Namespace, service.Name, progress
	history, err := c.server.Read(ctx, request)
	if err != nil {
		return entry, err
	}
	// The flags apply as they do to one service. What would be printed of it is on its page.
	farm, logs := *c.farmFlags, *c.logs
	f := c.reportFlags
	f.farmFlags, farm.logs, logs.cmd, logs.prometheus.request = &farm, &logs, new(cobra.Command), request
	logs.cmd.SetErr(io.Discard)
	logs.cmd.SetContext(ctx)
	if logs.traffic, err = fit.FromSeries(history); err != nil {
		return entry, err
	}
	progress("fitting a model")
	in, err := f.input()
	if err != nil {
		return entry, err
	}
	in.Brief, in.Progress = true, progress
	findings, err := htmlreport.New(ctx, in)
	if err != nil {
		return entry, err
	}
	file, link := fileName(service), "./"+url.PathEscape(filepath.Base(c.folder))+"/"
	entry = findings.Entry(accesslog.Excerpt(service.String()))
	entry.Page, entry.Farm = link+file+".html", link+file+".yaml"
	return entry, errors.Join(writePage(filepath.Join(c.folder, file+".html"), findings.WriteHTML),
		os.WriteFile(filepath.Join(c.folder, file+".yaml"), []byte(findings.Manifest().YAML()), 0o666))
}

var notInName = regexp.MustCompile(`[^a-z0-9-]+`)

// plainName returns a name that suits a file and a farm. One that had to change gets a checksum, so that no two become the same.
func plainName(name string) string {
	const longest = 34
	if farmName.MatchString(name+fit.NameSuffix) && farmName.MatchString(name) {
		return name
	}
	plain := strings.TrimLeft(notInName.ReplaceAllString(strings.ToLower(name), "-"), "-0123456789")
	return strings.TrimLeft(fmt.Sprintf("%s-x%08x", strings.TrimRight(plain[:min(len(plain), longest)], "-"), crc32.ChecksumIEEE([]byte(name))), "-")
}

func fileName(s prometheus.Service) string { return plainName(s.Namespace) + "_" + plainName(s.Name) }

// writePage leaves no half of a page.
func writePage(path string, write func(io.Writer) error) error {
	var page bytes.Buffer
	if err := write(&page); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o666)
}

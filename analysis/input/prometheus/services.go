package prometheus

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
)

// Service is one that has metrics of its requests.
type Service struct{ Namespace, Name string }

func (s Service) String() string { return s.Namespace + "/" + s.Name }

// Services lists, in order, those that had metrics in the period: in the request's namespace, or in all if it has none.
func (s *Server) Services(ctx context.Context, request Request) ([]Service, error) {
	r, err := s.reader(request)
	if err != nil {
		return nil, err
	}
	namespaces, err := r.namespaces(ctx)
	if err != nil {
		return nil, err
	}
	seen := map[Service]bool{}
	for _, f := range families {
		if r.Family != "" && r.Family != f.name {
			continue
		}
		if err := r.servicesOf(ctx, f, namespaces, seen); err != nil {
			return nil, err
		}
	}
	maps.DeleteFunc(seen, func(s Service, _ bool) bool { return r.Namespace != "" && s.Namespace != r.Namespace })
	if len(seen) == 0 {
		return nil, fmt.Errorf("%s has no metrics of %s for any service %s: check --namespace, --selector and --since",
			r.name, cmp.Or(r.Family, strings.Join(Families(), ", ")), r.period())
	}
	return slices.SortedFunc(maps.Keys(seen), func(a, b Service) int { return cmp.Compare(a.String(), b.String()) }), nil
}

// namespaces returns a pattern for one. Where a hyphen follows it, only those that are known show where it ends.
func (r *reader) namespaces(ctx context.Context) (string, error) {
	known := []string{cmp.Or(r.Namespace, "default")}
	const query = "group by (namespace, exported_namespace) (kube_deployment_status_replicas_available or kube_statefulset_status_replicas_ready)"
	err := r.each(ctx, "the namespaces", query, r.glance(), func(labels model.Metric, _ model.Time, _ float64) {
		if name := string(cmp.Or(labels["exported_namespace"], labels["namespace"])); name != "" && !slices.Contains(known, name) {
			known = append(known, name)
		}
	})
	slices.SortFunc(known, func(a, b string) int { return len(b) - len(a) })
	return anyOf(known...) + "|.+?", err
}

// servicesOf names each series' service by the first of the family's selectors that fits, read backwards.
func (r *reader) servicesOf(ctx context.Context, f family, namespaces string, seen map[Service]bool) error {
	var shapes []shape
	labels := map[string]bool{}
	for _, selector := range f.selectors {
		shapes = append(shapes, shapeOf(selector, namespaces))
		for label := range shapes[len(shapes)-1] {
			labels[label] = true
		}
	}
	for _, metric := range f.metrics {
		query := fmt.Sprintf("group by (%s) (%s_count{%s})", join(slices.Sorted(maps.Keys(labels))...), metric, join(f.always, r.Selector.String()))
		tried := map[model.Fingerprint]bool{}
		if err := r.each(ctx, "the services of "+f.name, query, r.glance(), func(labels model.Metric, _ model.Time, _ float64) {
			for i := 0; i < len(shapes) && !tried[labels.Fingerprint()]; i++ {
				if service, fits := shapes[i].service(labels); fits {
					service.Namespace = cmp.Or(service.Namespace, r.Namespace, "default")
					seen[service], tried[labels.Fingerprint()] = true, true
				}
			}
		}); err != nil {
			return err
		}
	}
	return nil
}

// shape has a pattern for each label of a selector, with groups for the namespace and the name.
type shape map[string]*regexp.Regexp

func shapeOf(selector, namespaces string) shape {
	const name = "(?P<name>.+)"
	namespace := "(?P<namespace>" + namespaces + ")"
	groups := strings.NewReplacer("$namespace", namespace, "{namespace}", namespace, "<namespace>", namespace, "$name", name, "{name}", name, "<name>", "(?P<name>.+?)")
	s := shape{}
	for term := range strings.SplitSeq(selector, ",") {
		label, value, _ := strings.Cut(term, "=")
		s[label] = regexp.MustCompile("(?s)^(?:" + groups.Replace(strings.Trim(value, `~"`)) + ")$")
	}
	return s
}

func (s shape) service(labels model.Metric) (found Service, fits bool) {
	for label, pattern := range s {
		groups := pattern.FindStringSubmatch(string(labels[model.LabelName(label)]))
		if groups == nil {
			return found, false
		}
		for i, group := range pattern.SubexpNames() {
			switch group {
			case "namespace":
				found.Namespace = cmp.Or(found.Namespace, groups[i])
			case "name":
				found.Name = cmp.Or(found.Name, groups[i])
			}
		}
	}
	return found, found.Name != ""
}

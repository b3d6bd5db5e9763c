package farmfile

import (
	"bytes"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const shop = `apiVersion: serverfarm.io/v1alpha1
kind: ServerFarm
metadata: {name: shop}
spec:
  target: {responseTime: 200ms, statistic: p99.9}
  maxReplicas: 50
  workload:
    requestsPerSecond: 412.5
    serviceTime: 40ms
  template: {spec: {containers: [{name: app, anything: goes}]}}
`

func indented(text string) string {
	return "- " + strings.ReplaceAll(strings.TrimSpace(text), "\n", "\n  ") + "\n"
}

func TestOrdinaryFilesGiveTheSameFarm(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(shop)
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"clean":             shop,
		"byte-order mark":   "\uFEFF" + shop,
		"UTF-16":            utf16,
		"no-break space":    strings.Replace(shop, "maxReplicas: ", "maxReplicas:\u00A0", 1),
		"CRLF":              strings.ReplaceAll(shop, "\n", "\r\n"),
		"Latin-1 comment":   "# caf\xe9\n" + shop,
		"other documents":   "---\n# empty\n---\nkind: Service\nspec: {ports: []}\n---\n\uFEFF" + shop + "---\n- a list\n",
		"kubectl get":       "kind: List\nitems:\n" + indented("kind: ConfigMap") + indented(shop+"status: {later: addition}"),
		"other letter case": strings.NewReplacer("maxReplicas", "MaxReplicas", "serviceTime", "service_time").Replace(shop),
		"quoted numbers":    strings.NewReplacer("50", `"50"`, "412.5", `'412500m'`).Replace(shop),
		"merged fields":     strings.NewReplacer("{name: shop}", "{name: shop, x: &w {serviceTime: 40ms}}", "    serviceTime: 40ms", "    <<: *w").Replace(shop),
		"JSON": `{"kind": "ServerFarm", "metadata": {"name": "shop"}, "spec": {"maxReplicas": 50,
	"target": {"responseTime": "200ms", "statistic": "p99.9"}, "workload": {"requestsPerSecond": 412.5, "serviceTime": "40ms"}}}`,
	} {
		t.Run(name, func(t *testing.T) {
			farm, err := Read("-", "", strings.NewReader(text))
			if err != nil {
				t.Fatal(err)
			}
			s := farm.Spec
			if farm.Name != "shop" || s.MaxReplicas != 50 || s.Target.Statistic != "p99.9" ||
				s.Workload.ServiceTime != "40ms" || s.Workload.RequestsPerSecond.MilliValue() != 412_500 {
				t.Errorf("read %+v with workload %+v", farm, s.Workload)
			}
		})
	}
}

func TestFaultsAreNamed(t *testing.T) {
	with := func(old, replacement string) string { return strings.Replace(shop, old, replacement, 1) }
	for text, want := range map[string]string{
		with("serviceTime", "servceTime"):          "line 9: spec.workload.servceTime is not a field: did you mean serviceTime?",
		with("serviceTime", "latency"):             "choose from",
		with("spec:\n", "sepc:\n"):                 "did you mean spec?",
		with("50", "many"):                         `line 6: spec.maxReplicas is "many": give a whole number`,
		with("50", "99999999999"):                  "not huge",
		with("412.5", "1e999999999"):               "not huge",
		with("412.5", "412,5"):                     "give a number",
		with("40ms", "[40ms]"):                     "is a list: give a single value",
		with("50", "50\n  maxReplicas: 5"):         "already defined",
		with("50", "50\n  maxreplicas: 5"):         "repeats maxReplicas",
		with("  maxReplicas", "\tmaxReplicas"):     "indent with spaces",
		with("ServerFarm", "Deployment"):           `the kinds found are ["Deployment"]`,
		shop + "---\n" + with("shop", "search"):    `["shop" "search"]: choose one with --name`,
		shop + "#" + strings.Repeat("x", maxBytes): "over 16 MiB",
	} {
		if _, err := Read("-", "", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(shop))
	f.Add([]byte("kind: List\nitems: &a [*a]\n---\nkind: ServerFarm\nspec: &s {workload: *s, <<: *s}\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		first, err := parse(bytes.NewReader(text), "")
		if err != nil {
			return
		}
		if again, err := parse(bytes.NewReader(text), first.Name); err != nil || again.Spec.Target != first.Spec.Target {
			t.Errorf("by its name the farm reads as %+v, error %v", again, err)
		}
	})
}

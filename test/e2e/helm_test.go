//go:build e2e

package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

func (f farm) run(program string, args ...string) {
	f.Helper()
	if output, err := exec.CommandContext(f.T.Context(), program, args...).CombinedOutput(); err != nil {
		f.Fatalf("%s %v: %v\n%s", program, args, err, output)
	}
}

func (f farm) helm(args ...string) {
	f.Helper()
	f.run("helm", append(args, "--kube-context", local.Context, "--namespace", f.Namespace, "--wait")...)
}

func TestHelmInstallsUpgradesAndUninstalls(t *testing.T) {
	removeOperator(t)
	system, f := newNamespace(t, "helm-system"), newNamespace(t, "helm-farm")
	system.helm("install", "serverfarm", "charts/serverfarm", "--set", "image=localhost/serverfarm:dev", "--set", "watchNamespaces={helm-farm}")
	if granted := f.kubectl("get", "clusterroles,clusterrolebindings", "--output", "name"); strings.Contains(granted, "serverfarm") {
		t.Error("an operator for named namespaces has rights beyond them")
	}
	f.must(f.StartFarm(t.Context(), `spec: {replicas: 2, validation: {enabled: false}, networkPolicy: {}}`))

	// An older release's CRD, which lacks the last printer column.
	const crd, columns = "crd/serverfarms.serverfarm.io", "jsonpath={.spec.versions[0].additionalPrinterColumns[*].name}"
	current := f.kubectl("get", crd, "--output", columns)
	f.kubectl("patch", crd, "--field-manager", "helm", "--type", "json", "--patch",
		fmt.Sprintf(`[{"op": "remove", "path": "/spec/versions/0/additionalPrinterColumns/%d"}]`, len(strings.Fields(current))-1))

	f.losing(0, "an upgrade", 30, func() {
		system.helm("upgrade", "serverfarm", "charts/serverfarm", "--reuse-values", "--force-conflicts", "--set", "image=localhost/serverfarm:next")
		f.kubectl("wait", "deployment/demo-servers", "--timeout", "2m",
			"--for", "jsonpath={.spec.template.spec.initContainers[0].image}=localhost/serverfarm:next")
		f.settle()
	})
	if upgraded := f.kubectl("get", crd, "--output", columns); upgraded != current {
		t.Errorf("the upgrade left the CRD with the columns %s", upgraded)
	}

	f.losing(0, "an uninstall", 30, func() { system.helm("uninstall", "serverfarm") })
	if left := system.kubectl("get", "deployments", "--output", "name"); left != "" {
		t.Errorf("still installed: %s", left)
	}
	f.kubectl("get", "serverfarm/demo")
	f.kubectl("delete", crd, "crd/farmsimulations.serverfarm.io")
}

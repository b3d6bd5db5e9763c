// Kubectl-serverfarm is the serverfarm command, under the name that makes it `kubectl serverfarm`.
package main

import (
	"os"

	"github.com/serverfarm-operator/serverfarm/analysis/cli"
)

func main() { os.Exit(cli.Main()) }

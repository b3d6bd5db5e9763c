// Command serverfarm predicts, plans and simulates server farms. It needs no cluster.
package main

import (
	"os"

	"github.com/serverfarm-operator/serverfarm/analysis/cli"
)

func main() { os.Exit(cli.Main()) }

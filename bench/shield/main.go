// Shield runs the OpenNap experiment of Shi, Wakamiya and Murata against hither shield,
// and measures what a shield that only watches costs other traffic.
//
// It needs Linux and root, and stays in network namespaces that have no route out.
//
//	go run ./bench/shield --pictures docs/pictures
package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/spf13/pflag"

	"hither/e2e/lab"
)

func main() {
	pictures := pflag.String("pictures", "", "draw the paper's three figures in `DIR`")
	only := pflag.String("only", "", "run just one `PART`: opennap or throughput")
	pflag.Parse()
	if pflag.NArg() > 0 || *only != "" && *only != "opennap" && *only != "throughput" {
		pflag.Usage()
		os.Exit(2)
	}
	os.Exit(lab.Main(func(l *lab.Lab) int {
		ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute)
		defer cancel()
		var err error
		fmt.Print("| measure | without | with the shield | ratio |\n|---|--:|--:|--:|\n")
		if *only != "throughput" {
			err = experiment(ctx, l, *pictures)
		}
		if *only != "opennap" && err == nil {
			err = throughput(ctx, l)
		}
		if err != nil {
			fmt.Fprintln(os.Stderr, "shield:", err)
			return 1
		}
		return 0
	}))
}

func printRow(measure string, without, with, ratio float64) {
	fmt.Printf("| %s | %.1f | %.1f | %.2f |\n", measure, without, with, ratio)
}

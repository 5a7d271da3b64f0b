//go:build unix

package main

import (
	"fmt"
	"runtime"
	"time"
)

const (
	mebibyte = 1 << 20
	columns  = "%-16s %10s %10s %7s %5s %5s %9s  %s\n"
)

func printHeading(quick bool) {
	fmt.Printf("%s/%s, %d cores, %s\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
	if quick {
		fmt.Println("quick mode: these figures mean little")
	}
	fmt.Printf("\n"+columns, "row", "cachier", "baseline", "ratio", "must", "aim", "peak", "verdict")
}

func printRow(r row, ours, baseline score, peers []score) {
	fmt.Printf(columns, r.name, millis(ours.time), millis(baseline.time), times(ratio(ours, baseline)),
		bound(r.must), bound(r.aim), mebibytes(ours.peak), verdict(r, ours, baseline))
	fmt.Printf("    %s\n    against %s (peak %s)\n", r.about, baseline.label, mebibytes(baseline.peak))
	for _, peer := range peers {
		fmt.Printf("    %s: %s, %s the baseline (peak %s)\n",
			peer.label, millis(peer.time), times(ratio(peer, baseline)), mebibytes(peer.peak))
	}
}

func printUnmeasured(r row, err error) { fmt.Printf("%-16s %v\n", r.name, err) }

func verdict(r row, ours, baseline score) string {
	switch got := ratio(ours, baseline); {
	case r.maxPeak > 0 && ours.peak > r.maxPeak,
		r.maxGrowth > 0 && float64(ours.peak) > r.maxGrowth*float64(baseline.peak):
		return "TOO BIG"
	case r.must > 0 && got > r.must:
		return "TOO SLOW"
	case got <= r.aim:
		return "at aim"
	}
	return "ok"
}

func ratio(a, b score) float64      { return float64(a.time) / float64(b.time) }
func times(ratio float64) string    { return fmt.Sprintf("%.2fx", ratio) }
func millis(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }
func mebibytes(n int64) string      { return fmt.Sprintf("%d MiB", (n+mebibyte/2)/mebibyte) }

func bound(ratio float64) string {
	if ratio == 0 {
		return "-"
	}
	return fmt.Sprint(ratio)
}

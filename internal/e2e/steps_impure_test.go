//go:build linux

package e2e

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

// impure has programs whose results come from what no tracer sees. NOW is the clock, in seconds, which is left out of the key.
var impure = []string{
	`echo $NOW`,
	`echo $((NOW / 86400))`,
	`echo $(((NOW + 5 * 3600) / 86400))`, // This is the day in the builds' time zone.
	`perl -e 'print((gmtime $ENV{NOW})[4])'`,
	`perl -MPOSIX -e 'print((uname)[1])'`,
	`perl -MPOSIX -e 'print((uname)[1], int($ENV{NOW} / 86400))'`,
	`[ -t 2 ] && echo terminal || echo pipe`,
	`perl -e 'print "chance:", rand, "\n"'`,
	`perl -MCwd -e 'print length getcwd'`,
	`perl -e 'print length $ENV{HOME}'`,
	`echo steady`,
}

var chance = regexp.MustCompile(`chance:[0-9.e-]+`)

// tryUnknownSteps is trySteps for steps that must prove themselves, on hosts, days and desks that change. Each build must give
// what the bare script gives then and there. A random number can't be the same, so it must be one that was never seen.
func (d differential) tryUnknownSteps(seed uint64) {
	const builds, day = 6, 24 * 3600
	g := newGenerator(seed, 1)
	lines := []string{g.stepLine(seed), "echo $?"}
	for i := range 1 + g.IntN(2) {
		form := g.oneOf(`"$STAGE" -c '{ %s; } >made%d' stage %d`, `"$STAGE" -c '%s' stage %[3]d >made%[2]d`)
		lines = append(lines, fmt.Sprintf(form, strings.ReplaceAll(g.oneOf(impure...), "'", `'\''`), i, seed), fmt.Sprintf("cat made%d", i))
	}
	text, start, seen := strings.Join(lines, "\n"), g.tree(), map[string]bool{}

	// The clock starts on a whole hour and moves in large steps, so that no build comes near the end of a day.
	now, host, terminal := time.Now().Unix()/3600*3600+int64(g.IntN(30*24))*3600+600, "a", false
	for range builds {
		now += []int64{60, 60, 60, 60, 7 * 3600, day, day, 31 * day}[g.IntN(8)]
		if g.IntN(4) == 0 {
			host = g.oneOf("a", "b", "c")
		}
		if g.IntN(6) == 0 {
			d.desk = g.desk()
		}
		terminal = terminal != (g.IntN(8) == 0)
		d.variables = variables{"TEXT": text, "TZ": "XXX-5", "SHELL": "/bin/sh", "NOW": fmt.Sprint(now), "FAKE_CLOCK_SHIFT": fmt.Sprint(now-time.Now().Unix(), "s")}
		run := func(command string) (outcome string) {
			args := []string{"-c", `unshare -ru sh -c 'hostname ` + host + `; exec ` + command + `' </dev/null`}
			if terminal {
				args = []string{"-c", `script -qec "$0" /dev/null`, args[1]}
			}
			r, left := d.call(start, "sh", args...)
			return fmt.Sprintf("%d %q %q\n%v", r.code, r.stdout, r.stderr, left)
		}
		bare := run(`/bin/sh -c "$TEXT"`)
		built := run(`cachier run --dir "$CACHIER_DIR-unknown" --steps --root . -q --cache-exit any --ignore-env NOW --ignore-env FAKE_CLOCK_SHIFT -c "$TEXT"`)
		numbers := chance.FindAllString(built, -1)
		if chance.ReplaceAllString(built, "") != chance.ReplaceAllString(bare, "") || slices.ContainsFunc(numbers, func(n string) bool { return seen[n] }) {
			d.t.Fatalf("-steps.seed=%d -steps.programs=1 (user: %v, host %s, terminal %t, desk %v)\n%s\nfrom:\n%v\nbare: %s\nin steps: %s", seed, d.user, host, terminal, d.desk, text, start, bare, built)
		}
		for _, n := range numbers {
			seen[n] = true
		}
		if g.IntN(4) == 0 {
			start = maps.Clone(start)
			g.change(start)
		}
	}
}

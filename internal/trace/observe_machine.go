package trace

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/tools"
)

// ObserveMachine says that the run asked for a fact about the machine. The observation's name is a tools.Fact.
const ObserveMachine ObservationKind = "machine"

var machineObserver = observer{
	notice: func(e Event) (names []string) {
		if e.Opened == "" {
			for _, fact := range e.Program.Reports() {
				names = append(names, string(fact))
			}
		} else if fact, counts := e.Program.ReportsFrom(e.Opened); counts {
			names = append(names, string(fact))
		}
		return names
	},
	measure: func(t *Tree, name string) string { return measureFact(t, tools.Fact(name)) },
	explain: func(o Observation) string {
		if variable := variableForFact(o.Name); variable != "" {
			return "the stored run asked for the " + o.Name + ", which differs (--ignore-env " + variable + " leaves it out)"
		}
		return "the stored run depends on the " + o.Name + ", which differs"
	},
	liftedBy: variableForFact,
}

func variableForFact(name string) string {
	return map[tools.Fact]string{tools.FactUser: "USER", tools.FactGroups: "USER", tools.FactHost: "HOSTNAME"}[tools.Fact(name)]
}

func measureFact(t *Tree, fact tools.Fact) string {
	switch fact {
	case tools.FactUser:
		return fmt.Sprint(os.Getuid(), os.Geteuid())
	case tools.FactGroups:
		groups, _ := os.Getgroups()
		return fmt.Sprint(os.Getgid(), os.Getegid(), groups)
	case tools.FactHost:
		name, _ := os.Hostname()
		return name
	case tools.FactKernel:
		return kernelFile("/proc/sys/kernel/osrelease") + kernelFile("/proc/sys/kernel/version")
	case tools.FactArchitecture:
		return runtime.GOARCH
	case tools.FactProcessors:
		return strconv.Itoa(cmp.Or(t.Processors, runtime.NumCPU()))
	case tools.FactOnline:
		return kernelFile("/sys/devices/system/cpu/online")
	case tools.FactProcessor:
		return processorModel()
	}
	return ""
}

func kernelFile(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}

// processorModel returns a digest of the lines of /proc/cpuinfo that say which instructions the processors have, and how to tune for them.
var processorModel = sync.OnceValue(func() string {
	fields := []string{"vendor_id", "cpu family", "model", "model name", "cache size", "flags", "Features", "CPU implementer", "CPU architecture", "CPU variant", "CPU part"}
	var lines []string
	for line := range strings.Lines(kernelFile("/proc/cpuinfo")) {
		if name, _, _ := strings.Cut(line, ":"); slices.Contains(fields, strings.TrimSpace(name)) && !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	return digest.OfString(strings.Join(lines, "")).String()
})

package tools

import (
	"slices"
	"strings"
)

// Fact is something about the machine that a program can report. The values are stored in traces.
type Fact string

// The facts.
const (
	FactUser         Fact = "user"
	FactGroups       Fact = "groups"
	FactHost         Fact = "host name"
	FactKernel       Fact = "kernel"
	FactArchitecture Fact = "architecture"
	// FactProcessors is how many processors the program may use, and FactOnline is which ones the machine has.
	FactProcessors Fact = "number of processors"
	FactOnline     Fact = "set of processors"
	// FactProcessor is the processor's model and features.
	FactProcessor Fact = "processor"
)

// TheTime is the value of Traits.Asks for a program that reads the clock.
const TheTime = "the time"

func facts(all ...Fact) Traits { return Traits{reports: func([]string) []Fact { return all }} }

// unameFacts returns what uname prints for its arguments. The name of the system is always Linux.
func unameFacts(args []string) (found []Fact) {
	for fact, asks := range map[Fact]func([]string) bool{
		FactHost:         option("an", "--all", "--nodename"),
		FactKernel:       option("arv", "--all", "--kernel-release", "--kernel-version"),
		FactArchitecture: option("ampi", "--all", "--machine", "--processor", "--hardware-platform"),
	} {
		if asks(args) {
			found = append(found, fact)
		}
	}
	return found
}

// Reports returns the facts that the program's result depends on by its very purpose, or by its arguments.
func (p *Program) Reports() (found []Fact) {
	if p.reports != nil {
		found = p.reports(p.Args)
	}
	if slices.ContainsFunc(p.Args, asksForNativeCode) && p.Role == Unlisted {
		found = append(found, FactProcessor)
	}
	return found
}

// asksForNativeCode reports whether an argument has a compiler make code for the processor that it runs on. It goes by
// the argument alone, because any compiler or wrapper may take it.
func asksForNativeCode(arg string) bool {
	option, _, isNative := strings.Cut(arg, "=native")
	endsWith := func(name string) bool { return strings.HasSuffix(option, name) }
	return isNative && slices.ContainsFunc([]string{"arch", "cpu", "tune", "fpu", "-tp"}, endsWith) || strings.EqualFold(arg, "-xHost")
}

// ReportsFrom returns the fact that the program learns from one of the kernel's files, if that counts. A runtime reads
// such files to size itself, which changes no result. But a shell or a filter passes on what it reads.
func (p *Program) ReportsFrom(path string) (Fact, bool) {
	fact := map[string]Fact{
		"/proc/cpuinfo": FactProcessor, "/sys/devices/system/cpu/online": FactOnline, "/proc/sys/kernel/hostname": FactHost,
		"/proc/version": FactKernel, "/proc/sys/kernel/osrelease": FactKernel,
	}[path]
	return fact, fact != "" && p.Relays
}

//go:build unix

package proc

import (
	"os"
	"strconv"
	"testing"
)

func TestStart(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		script string
		code   int
	}{
		"exit code":            {`wrap $MODE sh -c 'exit 7'`, 7},
		"not in PATH":          {`wrap $MODE no-such-program`, 127},
		"no such file":         {`wrap $MODE ./absent`, 127},
		"empty name":           {`wrap $MODE ''`, 127},
		"not executable":       {`touch f; wrap $MODE ./f`, 126},
		"not executable, PATH": {`touch f; PATH=.:$PATH wrap $MODE f`, 126},
		"directory":            {`mkdir d; wrap $MODE ./d`, 126},
		"shadowed in PATH":     {`touch true; PATH=.:$PATH wrap $MODE true`, 0},
		"empty entry in PATH":  {`echo 'exit 3' >f; chmod +x f; PATH=:$PATH wrap $MODE f`, 3},
		"no #! line":           {`echo 'exit $2' >f; chmod +x f; wrap $MODE ./f 4 5`, 5},
		"no interpreter":       {`echo '#!/absent' >f; chmod +x f; wrap $MODE ./f`, 127},
		"foreign binary":       {`printf 'a\000b' >f; chmod +x f; wrap $MODE ./f`, 126},
		"closed streams":       {`wrap $MODE sh -c 'cat; echo a; exit 6' <&- >&-`, 6},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, mode := range []string{"run", "exec"} {
				newTrial(t, "MODE="+mode+"; "+test.script).ends(Exit{Code: test.code})
			}
		})
	}
}

func TestExecReplacesUs(t *testing.T) {
	t.Parallel()
	r := newTrial(t, `exec wrap exec sh -c 'echo $$'`).start()
	r.prints(strconv.Itoa(r.Process.Pid) + "\n")
	newTrial(t, `echo a | { wrap exec-null cat; echo then; wrap exec cat; }`).prints("then\na\n")
}

// Our own descriptors fall among the inherited ones, wherever those are.
func TestDescriptorsAreInherited(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"run", "pty"} {
		for fd := 3; fd < 20; fd++ {
			r := newTrial(t, `exec wrap `+mode+` cat /dev/fd/`+strconv.Itoa(fd))
			p := testPipe(t)
			_, err := p.w.WriteString("inherited")
			check(t, err)
			check(t, p.w.Close())
			r.ExtraFiles = append(make([]*os.File, fd-3), p.r)
			r.prints("inherited")
		}
	}
}

func TestDetachHoldsNothing(t *testing.T) {
	t.Parallel()
	newTrial(t, `
		export MAKEFLAGS='k -j2 --jobserver-auth=3,4'
		x=$(wrap detach sh -c 'await go && echo "$MAKEFLAGS" >tmp && mv tmp done' 2>&1 3>&1 9>&1)
		touch go; await done; cat done`).prints("k\n")
}

func TestIsAncestor(t *testing.T) {
	equal(t, "parent", IsAncestor(os.Getppid(), os.Getpid()), true)
	equal(t, "self", IsAncestor(os.Getpid(), os.Getpid()), false)
	equal(t, "parentOf", parentOf(os.Getpid()), os.Getppid())
	if grandparent := parentOf(os.Getppid()); grandparent > 0 {
		equal(t, "grandparent", IsAncestor(grandparent, os.Getpid()), true)
	}
}

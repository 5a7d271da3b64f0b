//go:build linux

package objects

import (
	"bytes"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/prereq"
)

// Each command makes a file that holds its directory's path, though a plain search may not find that.
func TestUnpackFindsThePath(t *testing.T) {
	t.Parallel()
	for _, command := range []string{
		"gcc -g -gz -gdwarf-4 -c a.c -o out",
		"gcc -g -gz=zlib-gnu -gdwarf-4 -c a.c && ar rc out a.o",
		"gcc -flto -c $PWD/a.c -o out",
		"clang -flto -c $PWD/a.c -o out",
		"clang -fembed-bitcode -c $PWD/a.c -o out",
		"clang -fprofile-instr-generate -fcoverage-mapping -c a.c -o out",
	} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			prereq.Program(t, strings.Fields(command)[0])
			dir := t.TempDir() + "/" + strings.Repeat("project", 9)
			build := exec.Command("sh", "-ec", `mkdir "$0"; cd "$0"; for i in $(seq 40); do echo "int function$i(int a) { return $i; }"; done >a.c; `+command, dir)
			if said, err := build.CombinedOutput(); err != nil {
				t.Fatalf("%v: %s", err, said)
			}
			content, err := os.ReadFile(dir + "/out")
			if err != nil {
				t.Fatal(err)
			}
			var unpacked strings.Builder
			Unpack(&unpacked, sectionOf(content), []string{dir, "/another/directory"})
			if found := unpacked.String(); !strings.Contains(found, dir) || strings.Contains(found, "/another/directory") {
				t.Errorf("it unpacked %.300q", found)
			}
		})
	}
}

func sectionOf(content []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(content), 0, int64(len(content)))
}

func FuzzUnpack(f *testing.F) {
	for _, seed := range []string{elfMagic + "\x02\x01\x01", bitcodeMagic + "text", archiveMagic + strings.Repeat(" ", 48) + "4         `\n" + elfMagic} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(_ *testing.T, content []byte) { Unpack(io.Discard, sectionOf(content), []string{"/a/path"}) })
}

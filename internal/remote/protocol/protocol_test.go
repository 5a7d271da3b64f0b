package protocol

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
)

func TestReadRefusesMalformedFrames(t *testing.T) {
	for _, input := range []string{
		"hello\n", "1 ok - \n", "1 ok - -1\n", "x ok - 0\n", "1 ok - 3\nab", "1 ok - 0", "1 ok - 1048577\n",
		"1 ok - 0 " + strings.Repeat(" ", 5000) + "\n",
	} {
		if f, err := Read(bufio.NewReader(strings.NewReader(input))); err == nil || errors.Is(err, io.EOF) {
			t.Errorf("Read(%.20q) = %v, %v", input, f, err)
		}
	}
}

func TestValidName(t *testing.T) {
	for name, want := range map[string]bool{
		"team-a/cachier-v1/entry/00ff": true, "a.b:c_d": true,
		"": false, "/a": false, "a/": false, "a//b": false, "../a": false, "a/./b": false,
		"a b": false, "a*": false, `a\b`: false, "a%2f": false, "é": false, strings.Repeat("a", 256): false,
	} {
		if got := ValidName(name); got != want {
			t.Errorf("ValidName(%q) = %v", name, got)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("7 put a/b 3\nx\ny"))
	f.Add([]byte("0 moved 4096 0\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := Read(bufio.NewReader(bytes.NewReader(data)))
		if err != nil {
			return
		}
		var again bytes.Buffer
		if err := Write(bufio.NewWriter(&again), frame); err != nil {
			t.Fatal(err)
		}
		if got, err := Read(bufio.NewReader(&again)); err != nil || !reflect.DeepEqual(got, frame) {
			t.Fatalf("%v came back as %v, %v", frame, got, err)
		}
	})
}

package units

import (
	"strings"
	"testing"
	"time"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]Size{
		"0": 0, "1024": 1024, "10k": 10240, "1.5MB": 1572864, "1.5 gb": 1610612736, "2GiB": 2 * GB,
		" 7 B ": 7, ".5K": 512, "1Mi": MB, "0.3k": 307, "8191PB": 8191 * PB, "1\u00a0TB": TB, "None": Unlimited,
	} {
		if got, err := ParseSize(text); err != nil || got != want {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MB", "-1", "1,5MB", "1e3", "1XB", "1 M B", ".", "8192PB", "99999999999999999999"} {
		if got, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("ParseSize(%q) = %d, %v; want an error that names it", text, got, err)
		}
	}
}

func TestSizeString(t *testing.T) {
	for size, want := range map[Size]string{
		0: "0B", 1023: "1023B", KB: "1KB", 1536: "1.5KB", MB - 1: "1MB", 256 * MB: "256MB", 5 * GB: "5GB",
	} {
		if got := size.String(); got != want {
			t.Errorf("Size(%d) = %s, want %s", size, got, want)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "90": 90 * time.Second, "0.1": 100 * time.Millisecond, "500ms": 500 * time.Millisecond,
		"1h30m": 90 * time.Minute, "1hour 30min": 90 * time.Minute, "1.5H": 90 * time.Minute,
		"2d": 48 * time.Hour, "1W": 168 * time.Hour, "5 Minutes": 5 * time.Minute, "Never": Never,
		"6M": 6 * time.Minute, "6mo": 180 * day, "3 months": 90 * day, "1y": 365 * day, "100 years": Never,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("ParseDuration(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "s", "-1s", "1h30", "1 2", "1fortnight", "1,5h", "1:30", "36501d", "99999999999999999999"} {
		if got, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("ParseDuration(%q) = %v, %v; want an error that names it", text, got, err)
		}
	}
}

func TestRounded(t *testing.T) {
	for d, want := range map[time.Duration]string{
		0: "0s", 12300 * time.Microsecond: "12ms", 1540 * time.Millisecond: "1.5s", 200 * time.Second: "3m20s",
		2*time.Hour + time.Second: "2h", 52 * time.Hour: "2d4h", 700 * time.Hour: "29d",
	} {
		if got := Rounded(d); got != want {
			t.Errorf("Rounded(%v) = %s, want %s", d, got, want)
		}
	}
}

func TestExitCodes(t *testing.T) {
	for text, want := range map[string]string{"0": "y....", "0,1": "yy...", "1-3": ".yyy.", " 0, 2 - 3": "y.yy.", "ANY": "yyyyy"} {
		codes, err := ParseExitCodes(text)
		if err != nil {
			t.Fatal(err)
		}
		for code, mark := range want {
			if codes.Contains(code) != (mark == 'y') {
				t.Errorf("%q is wrong about %d", text, code)
			}
		}
	}
	if zero := (ExitCodes{}); !zero.Contains(0) || zero.Contains(1) {
		t.Error("the zero value should hold 0 alone")
	}
	for _, text := range []string{"", "-1", "3-1", "0,", "all", "1-2-3", "4294967296"} {
		if _, err := ParseExitCodes(text); err == nil {
			t.Errorf("ParseExitCodes(%q) succeeded", text)
		}
	}
}

func FuzzSize(f *testing.F) {
	f.Add("1.5 GiB")
	f.Fuzz(func(t *testing.T, text string) {
		size, err := ParseSize(text)
		if err != nil {
			return
		}
		if back, err := ParseSize(size.Exact()); size < 0 || err != nil || back != size {
			t.Fatalf("%q is %d, written %s, read back as %d, %v", text, size, size.Exact(), back, err)
		}
	})
}

func FuzzDuration(f *testing.F) {
	f.Add("1hour 30.5min")
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ParseDuration(text)
		if err != nil {
			return
		}
		if back, err := ParseDuration(FormatDuration(d)); d < 0 || err != nil || back != d {
			t.Fatalf("%q is %v, written %s, read back as %v, %v", text, d, FormatDuration(d), back, err)
		}
	})
}

func FuzzExitCodes(f *testing.F) {
	f.Add("0,2-5", 3)
	f.Fuzz(func(t *testing.T, text string, code int) {
		codes, err := ParseExitCodes(text)
		if err != nil {
			return
		}
		if back, err := ParseExitCodes(codes.String()); err != nil || back.Contains(code) != codes.Contains(code) {
			t.Fatalf("%q written as %s differs on %d, %v", text, codes, code, err)
		}
	})
}

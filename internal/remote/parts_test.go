package remote

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/remote/protocol"
)

func TestParseAddress(t *testing.T) {
	for text, want := range map[string][2]string{
		"redis://:p%2Fw@h:1/2?prefix=a/b&x=1": {"redis://:p%2Fw@h:1/2?x=1", "a/b"},
		"MongoDB://a:1,b:2/db?prefix=%2Ft%2F": {"mongodb://a:1,b:2/db", "t"},
		"redis://[::1]:6379":                  {"redis://[::1]:6379", ""},
		"file:///mnt/me@work":                 {"file:///mnt/me@work", ""},
		"postgres:///db?host=/run":            {"postgres:///db?host=/run", ""},
	} {
		if a, err := parseAddress(text); err != nil || [2]string{a.url, a.prefix} != want {
			t.Errorf("%s: %+v, %v", text, a, err)
		}
	}
	for _, text := range []string{
		"", "/mnt/sesame", "://sesame", "../x://sesame", "redis://", "redis://:sesame@", "redis://u:12/sesame@h", "redis://:sesame%zz@h",
		"redis://:sesame:h:1", "redis://u:sesame.h/0", "mongodb://h:1,u:sesame", "redis://u@h:sesame", "redis://u:sesame%40h",
		"redis://:sesame@h\n", "redis://h?prefix=../sesame", "redis://h?prefix=", "redis://h?prefix=sesame*",
	} {
		if _, err := parseAddress(text); err == nil || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestQuoteHidesSecrets(t *testing.T) {
	const long, refusal = "https://me:open%20sesame@h/?token=abracadabra", "WRONGPASS invalid username-password pair"
	for _, c := range []struct{ url, said, want string }{
		{long, "parse " + long + ":\n\tme:open sesame@h\x1b", "parse URL: me:xxxxx@h"},
		{long, "bad open sesame", withheld},
		{long, "bad open%20sesame", withheld},
		{long, "bad xabracadabra", withheld},
		{"x://h?api_key=open+sesame", "bad open sesame", withheld},
		{"x://h?bearer=sesame", "bad sesame", withheld},
		{"x://h?via=me:sesame%40h", "no me:sesame@h", withheld},
		{"postgres://h?sslkey=/my.pem", "no file /my.pem", "no file /my.pem"},
		{"redis://:a@h", refusal, refusal},
		{"redis://:pair@h", refusal, withheld},
		{"redis://:password@h", refusal, withheld},
		{"postgres://postgres:postgres@h", "no user postgres", "no user postgres"},
	} {
		a, _ := parseAddress(c.url)
		if got := a.quote([]byte(c.said)); got != c.want {
			t.Errorf("%s: got %q, want %q", c.url, got, c.want)
		}
	}
}

// If this changes, entries on users' remotes can no longer be read.
func TestTheLayoutIsPinned(t *testing.T) {
	var e entry.Entry
	e.Streams.Blob = entry.Blob{Size: 70_000}
	e.Outputs = make([]entry.Output, 1)
	for i := range 2000 {
		b := entry.Blob{Digest: digest.OfString(fmt.Sprint(i)), Size: int64(i*i*i%20_011) << (i % 100 / 99 * 8)}
		e.Outputs[0].Files = append(e.Outputs[0].Files, entry.File{Kind: entry.Regular, Blob: b})
	}
	names := chunkNames(planPacks(e.Blobs())...)
	if got := fmt.Sprintf("%d %.16s", len(names), digest.OfString(fmt.Sprint(names))); got != "139 8f7b4305e9e7fc6a" {
		t.Error(got)
	}
}

func TestWatchdog(t *testing.T) {
	const step = 100 * time.Millisecond
	for _, c := range []struct {
		bytesPerSecond int64
		lasts          time.Duration
		want           string
	}{
		{0, 3 * time.Second, "no answer in 3s"},
		{10, 3100 * time.Millisecond, "slower than"},
		{minRate / 2, 5900 * time.Millisecond, "slower than"},
		{2 * minRate, 35 * time.Second, ""}, // ends only after more bytes than an answer can have
	} {
		w := newWatchdog(3 * time.Second)
		for range 100 {
			if err := w.tick(step); err != nil {
				t.Fatal("idle:", err)
			}
		}
		w.asked()
		var elapsed time.Duration
		var err error
		for ; err == nil; elapsed += step {
			if err = w.tick(step); c.bytesPerSecond > 0 {
				w.moved(c.bytesPerSecond / 10)
			}
		}
		if (elapsed-c.lasts).Abs() > 2*step || !strings.Contains(err.Error(), c.want) {
			t.Errorf("at %d B/s: %v after %v", c.bytesPerSecond, err, elapsed)
		}
	}
}

func FuzzAddress(f *testing.F) {
	f.Add("redis://me:p%2Fw@h:1/2?prefix=a/b&password=1")
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := parseAddress(text); err == nil && (a.prefix != "" && !protocol.ValidName(a.prefix) || strings.ContainsAny(a.scheme, `/\`)) {
			t.Fatalf("%+v", a)
		}
	})
}

// FuzzValues gives every reader of a stored value the same bytes.
func FuzzValues(f *testing.F) {
	r := &Remote{codec: newCodec(1)}
	key := digest.Key{1}
	sealed, _ := entry.Seal(&entry.Entry{Key: key}, nil)
	body := sealed.Pack()
	packed, _ := r.codec.compress(nil, body)
	f.Add(head{entry.Blob{Digest: digest.Of(body), Size: int64(len(body))}, packed}.encode())
	f.Add([]byte("token 1700000000000 someone"))
	f.Fuzz(func(t *testing.T, value []byte) {
		readClaim(value)
		if l := readLease(value); !l.renewed.IsZero() && strings.Contains(l.text, "\n") {
			t.Fatal("a lease of two lines")
		}
		if h, err := decodeHead(value); err != nil || !h.isInline() {
			return
		}
		if e, err := r.readHead(t.Context(), key, value); err == nil && e.Key != key || err != nil && !IsDamage(err) {
			t.Fatal(e, err)
		}
	})
}

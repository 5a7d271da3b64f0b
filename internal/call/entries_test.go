package call

import (
	"testing"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/keying"
)

func TestOnlyAPlainCallWritesFormat1(t *testing.T) {
	for name, adjust := range map[string]func(*Keyed){
		"plain":   func(*Keyed) {},
		"outputs": func(k *Keyed) { k.Outputs = make(pattern.Set, 1) },
		"root":    func(k *Keyed) { k.Place = pattern.At("/none", "", ".", false) },
		"traced":  func(k *Keyed) { k.Options.Trace = true },
		"widened": func(k *Keyed) { k.Snapshot.Widened = true },
	} {
		k := &Keyed{Call: Call{Options: new(config.Defaults())}, Snapshot: new(keying.Snapshot)}
		adjust(k)
		if (k.NewEntry(entry.Freshness{}).Format == entry.Format1) != (name == "plain") {
			t.Errorf("%s: got format %d", name, k.format()+1)
		}
	}
}

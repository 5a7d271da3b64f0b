package backend

import (
	"errors"
	"testing"
)

func TestOnlyAWriteMakesTheDirectory(t *testing.T) {
	ctx, address := t.Context(), "file://"+t.TempDir()+"/new"
	if _, err := openFile(address+"/deeper", new(meter)); err == nil {
		t.Error("a missing parent was accepted")
	}
	b, err := openFile(address, new(meter))
	if err != nil {
		t.Fatal(err)
	}
	defer b.Close()
	s := b.(*fileStore)
	_, err = s.get(ctx, "d/a")
	if !errors.Is(err, errNegative) || !errors.Is(s.has(ctx, "d/a"), errNegative) || !errors.Is(s.swap(ctx, "d/a", []byte("old"), nil), errNegative) ||
		s.delete(ctx, "d/a") != nil || s.list(ctx, "d", func(string) {}) == nil {
		t.Error("a missing directory must have no values, and no listing")
	}
	if err := errors.Join(s.swap(ctx, "d/a", nil, []byte("new")), s.has(ctx, "d/a")); err != nil {
		t.Error(err)
	}
}

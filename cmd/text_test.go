package cmd

import "testing"

func TestWidthAndClipCountColumns(t *testing.T) {
	for text, want := range map[string]int{"abc": 3, "e\u0301": 1, "日本": 4, "✅": 2, "👍🏽": 2, "█░…": 3} {
		if got := width(text); got != want {
			t.Errorf("%s takes %d columns, want %d", text, got, want)
		}
	}
	for text, want := range map[string]string{"abcd": "abcd", "abcde": "abc…", "日本語": "日…", "a👍🏽bc": "a👍🏽…"} {
		if got := clip(text, 4); got != want {
			t.Errorf("%s is clipped to %s, want %s", text, got, want)
		}
	}
}

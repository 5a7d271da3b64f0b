package crashes

import "testing"

func TestCrashes(t *testing.T) {
	t.Log("last words")
	go func() { panic("the cause") }()
	select {}
}

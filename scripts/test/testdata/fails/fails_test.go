package fails

import "testing"

func TestPasses(t *testing.T) { t.Log("noise\nand more noise") }

func TestFails(t *testing.T) { t.Error("the cause") }

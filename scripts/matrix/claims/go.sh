# The key of a package leaves out the C headers of other directories, and that of a test's result the files outside the module.
export GOTOOLCHAIN=local GOFLAGS=-buildvcs=false CGO_ENABLED=1 GOCACHE=$top/go-build
module() { mkdir app; printf 'module app\ngo 1.21\n' >app/go.mod; cd app; }

cgo='printf "package app\n// #include \"../n.h\"\nimport \"C\"\nconst N = C.N\n" >a.go; echo "#define N 1" >../n.h'
reads='printf "package app\nimport (\"os\"; \"testing\")\nfunc TestA(t *testing.T) { if _, err := os.ReadFile(\"../data\"); err != nil { t.Fail() } }\n" >a_test.go; touch ../data'
notices "module; $reads; go test . >/dev/null" 'go test .' 'rm ../data; go clean -testcache'
notices "module; $cgo; go build" 'go build' ': >../n.h; go clean -cache'

# What a test's child reads is in no key, so only the cache's first "go clean -testcache" has go run the test again.
child='printf "package app\nimport (\"os/exec\"; \"testing\")\nfunc TestA(t *testing.T) { if exec.Command(\"cat\", \"../data\").Run() != nil { t.Fail() } }\n" >a_test.go; touch ../data'
notices "rm -f \$GOCACHE/testexpire.txt; module; $child; go test . >/dev/null" 'go test .' 'rm ../data; go clean -testcache'

package tools

import (
	"path"
	"slices"
	"strings"
)

// The variables that the toolchains read, from their manuals and sources. A final * stands for any ending. Those that
// choose colours are left to the rules for the terminal, and PATH counts by what is found through it. lto-wrapper reads
// MAKE and MAKEFLAGS, but only to decide whether to start make, which has no list.
const (
	binutilsVariables = "GNUTARGET LDEMULATION COLLECT_* TMPDIR TMP TEMP TEMPDIR LIBCTF_* LIBSFRAME_* SFRAME_* OBJDUMP_COLORS DEBUGINFOD_* " +
		"LLVM_* LLD_* MOLD_* OBJECT_MODE ZERO_AR_DATE AS_SECURE_LOG_FILE"
	compilerVariables = binutilsVariables + " CPATH C_INCLUDE_PATH CPLUS_INCLUDE_PATH OBJC_INCLUDE_PATH OBJCPLUS_INCLUDE_PATH " +
		"COMPILER_PATH LIBRARY_PATH SDKROOT MACOSX_DEPLOYMENT_TARGET"
	gccVariables = compilerVariables + " GCC_* G++_ROOT BINUTILS_ROOT LPATH DEPENDENCIES_OUTPUT SUNPRO_DEPENDENCIES " +
		"OFFLOAD_TARGET_* CXX_MODULE_MAPPER EXPERIMENTAL_SARIF_SOCKET"
	clangVariables = compilerVariables + " HOME CCC_* CC_* CLANG_* LIBCLANG_* FORCE_CLANG_* RC_* " +
		"IPHONEOS_DEPLOYMENT_TARGET TVOS_DEPLOYMENT_TARGET WATCHOS_DEPLOYMENT_TARGET DRIVERKIT_DEPLOYMENT_TARGET XROS_DEPLOYMENT_TARGET " +
		"ROCM_PATH HIP_* SCE_* NCC_* CL _CL_ INCLUDE EXTERNAL_INCLUDE LIB VCToolsInstallDir VCINSTALLDIR"
)

// Variables returns the names of the only variables that the program reads, besides those that the C library reads for
// it. It returns "" if the program may read any.
func (p *Program) Variables() string {
	if p.variables == "" || runsForeignCode(p.Args) {
		return ""
	}
	return p.variables
}

// runsForeignCode holds for the arguments of a tool that loads a plug-in from outside its toolchain, or talks to a module mapper.
func runsForeignCode(args []string) bool {
	isForeign := func(plugin string) bool { return !isAmong(path.Base(plugin), "liblto_plugin.so LLVMgold.so") }
	isLoad := func(arg string) bool {
		name, _, _ := strings.Cut(arg, "=")
		return isAmong(name, "-fplugin -fpass-plugin -load --load-pass-plugin -fmodule-mapper")
	}
	return slices.ContainsFunc(args, isLoad) || valueOf("-plugin --plugin", isForeign)(args)
}

// PrefixMap is an option that has a compiler write To in place of From at the start of a path.
type PrefixMap struct {
	From, To string
	// InMacros says that the map applies to __FILE__.
	InMacros bool
}

// PrefixMapsIn returns the maps among a compiler's arguments, in their order.
func PrefixMapsIn(args []string) (maps []PrefixMap) {
	for i, arg := range args {
		option, value, joined := strings.Cut(arg, "=")
		if !strings.HasSuffix(option, "-prefix-map") && option != "--remap-path-prefix" {
			continue
		}
		if !joined && i+1 < len(args) {
			value = args[i+1]
		}
		if from, to, ok := strings.Cut(value, "="); ok {
			maps = append(maps, PrefixMap{from, to, isAmong(option, "-ffile-prefix-map -fmacro-prefix-map --remap-path-prefix")})
		}
	}
	return maps
}

// IsMachineCode reports whether the regular file at p is an object, a library or an executable. The tools that write
// these unlink an old file, or rename a new one over it.
func IsMachineCode(p string) bool {
	return beginsWith(p, "\x7fELF") || isAmong(path.Ext(p), ".rlib .rmeta .o .obj")
}

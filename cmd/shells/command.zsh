
# Past cachier's own flags, complete the command as if it stood alone.
functions[_cachier_own]=$functions[_cachier]
_cachier() {
    local start
    if ! start=$(${words[1]} __command-start "${(@Q)words[2,CURRENT]}" 2>/dev/null); then
        _cachier_own "$@"
        return
    fi
    shift $start words
    (( CURRENT -= start ))
    _normal
}

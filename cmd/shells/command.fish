
# Past cachier's own flags, complete the command as if it stood alone.
function __cachier_command_start
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    $words[1] __command-start $words[2..-1] "$typed" 2>/dev/null
end

function __cachier_complete_command
    set -l words (commandline -opc)
    set -e words[1..(__cachier_command_start)]
    set -l typed (commandline -ct)
    complete -C (string join -- ' ' (string escape -- $words) "$typed")
end

complete -c cachier -n '__cachier_command_start >/dev/null' -f -a '(__cachier_complete_command)'

# Completion for all of EPC's programs. Commands, flags and choices come from their --help.
# shellcheck shell=bash

# Offers those lines of standard input that go on from the current word. They are never expanded,
# as `compgen -W` would do, because a node may have any name.
_epc_offer() {
    local line
    while IFS= read -r line; do
        [[ -n $line && $line == "$current"* ]] && COMPREPLY+=("$(printf %q "$line")")
    done
}

# usage: _epc_ask COMMAND KEY; prints that key's values in the answer of the running controller.
_epc_ask() {
    local epcctl=epcctl
    [[ $program == */* ]] && epcctl=${program%/*}/epcctl
    timeout 2 "$epcctl" --json ${lab:+--lab "$lab"} "$1" | grep -oP "\"$2\": ?\"\\K[^\"\\\\]+(?=\")"
}

# usage: _epc_items PATTERN; prints the items of $help whose first line matches.
_epc_items() {
    awk -v pattern="$1" '!/^     / { wanted = $0 ~ pattern } wanted' <<<"$help"
}

_epc_apps() {
    local path
    path=$(realpath "$(command -v "$program")")
    find "${path%/*}/../lib/epc/apps" -name '*.so' -printf '%f\n' | sed 's/\.so$//'
}

_epc_values() {
    local flag=$1 item
    item=$(_epc_items "^  $flag ")
    case $flag in
    --switch | --host | --via) _epc_ask topology name ;;
    --lab) find /run/epc "/tmp/epc-$UID" -mindepth 1 -maxdepth 1 -name '[!.]*' -printf '%f\n' ;;
    --app | --no-app) _epc_apps ;;
    --topo) grep -oP ' \K[a-z]+(?=\[,|,[A-Z])' <<<"$item" ;;
    *)
        # Either "--flag a|b" or "--flag NAME  a, b or c".
        {
            grep -oP -- "$flag \\K[a-z]+(\\|[a-z]+)+" <<<"$help"
            grep -oP -- "$flag [A-Z]+ +\\K([a-z]+, )+[a-z]+ or [a-z]+" <<<"$item"
        } | sed 's/|\|, \| or /\n/g'
        ;;
    esac
}

_epc_epcctl_operands() {
    case ${#operands[@]}:${operands[*]:0:2} in
    0:*)
        grep -oP '^  \K[a-z][a-z-]*' <<<"$help"
        _epc_ask commands command | cut -d ' ' -f 1
        ;;
    2:'app load' | 2:'app unload') _epc_apps ;;
    [12]:*)
        if [[ $help == *"${operands[0]} FROM TO"* ]]; then
            _epc_ask topology name
        elif ((${#operands[@]} == 1)); then
            grep -P '^  [a-z]' <<<"$help" | grep -oP '(^  \S+| \|) \K[a-z]+(\|[a-z]+)*' | tr '|' '\n'
        fi
        ;;
    esac
}

_epc_lab_operands() {
    local operand
    if ((${#operands[@]} == 0)); then
        grep -oP '^    \K[a-z][a-z-]*' <<<"$help"
        return
    fi
    operand=$(grep -oP '^  \K[^ -]\S*' <<<"$help" | sed -n "${#operands[@]}p")
    case $operand in
    NODE | A | B) _epc_ask topology name ;;
    \{*) tr '{,}' '\n' <<<"$operand" ;;
    esac
}

# usage: _epc_takes_value FLAG
_epc_takes_value() {
    [[ $1 =~ ^--[a-z-]+$ ]] && grep -qP -- "$1 ([A-Z{]|[a-z]+[|=])" <<<"$help"
}

# Finds $lab and $operands among the words before the cursor, and narrows $help to the command.
_epc_read_line() {
    local i word
    for ((i = 1; i < COMP_CWORD; i++)); do
        word=${COMP_WORDS[i]}
        if _epc_takes_value "$word"; then
            [[ ${COMP_WORDS[++i]} == = ]] && ((++i))
            [[ $word == --lab ]] && lab=${COMP_WORDS[i]-}
        elif [[ $word != -* ]]; then
            operands+=("$word")
            [[ ${#operands[@]} == 1 && $word =~ ^[a-z-]+$ ]] || continue
            case ${program##*/} in
            epcctl) help=$(_epc_items "^  ($word( |$)|--)") ;;
            epc-lab) help=$("$program" "$word" --help 2>/dev/null) ;;
            esac
        fi
    done
}

_epc_candidates() {
    if _epc_takes_value "$previous"; then
        _epc_values "$previous"
    elif [[ $current == -* ]]; then
        grep -oP -- '--[a-z][a-z-]*' <<<"$help"
    elif [[ ${program##*/} == epcctl ]]; then
        _epc_epcctl_operands
    elif [[ ${program##*/} == epc-lab ]]; then
        _epc_lab_operands
    fi
}

_epc() {
    local program=${1/#\~/$HOME} current=$2 previous=$3 lab='' operands=() help
    help=$("$program" --help 2>/dev/null)
    _epc_read_line
    [[ $previous == = ]] && previous=${COMP_WORDS[COMP_CWORD - 2]}
    COMPREPLY=()
    _epc_offer < <(_epc_candidates 2>/dev/null | sort -u)
    return 0
}

# Where nothing is offered, the shell offers files.
complete -o default -F _epc epc-agent epc-controller epc-host epc-lab epc-table-server epcctl

%% Evaluates expressions from standard input for the harness, and halts when that closes.
-module(bench_driver).
-export([serve/0, timed/1]).

serve() ->
    io:format("ready ~s~n", [erlang:system_info(otp_release)]),
    loop().

loop() ->
    case io:parse_erl_exprs('') of
        {ok, Expressions, _} -> answer(evaluate(Expressions));
        {error, Reason, _} -> answer(Reason);
        _ -> halt()
    end,
    loop().

%% A process for each expression, so that no round inherits another's heap or mailbox.
evaluate(Expressions) ->
    {_, Monitor} = spawn_monitor(fun() -> exit(erl_eval:exprs(Expressions, [])) end),
    receive
        {'DOWN', Monitor, _, _, {value, Value, _}} -> Value;
        {'DOWN', Monitor, _, _, Reason} -> {failed, Reason}
    end.

answer(Value) -> io:format("answer ~0p~n", [Value]).

%% The seconds that Work takes.
timed(Work) ->
    {Microseconds, _} = timer:tc(Work),
    max(Microseconds, 1) / 1.0e6.

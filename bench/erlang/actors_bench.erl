%% Erlang's side of the actors suite: a gen_server that counts. A wrong count fails a match, and so the round.
-module(actors_bench).
-behaviour(gen_server).
-export([one_by_one/1, overlapping/3, init/1, handle_call/3, handle_cast/2]).
-import(bench_driver, [timed/1]).

one_by_one(Count) ->
    {ok, Server} = gen_server:start_link(?MODULE, 0, []),
    timed(fun() -> call_from(Server, 0, Count) end).

call_from(_, Count, Count) -> ok;
call_from(Server, Number, Count) ->
    Number = gen_server:call(Server, {next, Number}),
    call_from(Server, Number + 1, Count).

overlapping(Node, Count, InFlight) ->
    {ok, Server} = erpc:call(Node, gen_server, start, [?MODULE, 0, []]),
    link(Server),
    timed(fun() -> keep_open(Server, {0, 0}, Count, InFlight, queue:new()) end).

keep_open(_, {_, Count}, Count, _, _) -> ok;
keep_open(Server, {Sent, Answered}, Count, InFlight, Open) when Sent < Count, Sent - Answered < InFlight ->
    Request = gen_server:send_request(Server, {next, Sent}),
    keep_open(Server, {Sent + 1, Answered}, Count, InFlight, queue:in(Request, Open));
keep_open(Server, {Sent, Answered}, Count, InFlight, Open) ->
    {reply, Answered} = gen_server:receive_response(queue:get(Open), 30000),
    keep_open(Server, {Sent, Answered + 1}, Count, InFlight, queue:drop(Open)).

init(First) -> {ok, First}.
handle_call({next, Number}, _, Number) -> {reply, Number, Number + 1}.
handle_cast(_, Number) -> {noreply, Number}.

%% Stands in for epmd, which would outlive the benchmark: the node nPORT listens on PORT.
-module(bench_epmd).
-export([start_link/0, register_node/2, register_node/3, listen_port_please/2, port_please/2, port_please/3,
         address_please/3, names/1]).

-define(DISTRIBUTION_VERSION, 6).

start_link() -> ignore.

register_node(Name, Port) -> register_node(Name, Port, inet).
register_node(_Name, _Port, _Driver) -> {ok, 1}.

listen_port_please(Name, _Host) -> {ok, port_of(Name)}.

port_please(Name, Host) -> port_please(Name, Host, infinity).
port_please(Name, _Host, _Timeout) -> {port, port_of(Name), ?DISTRIBUTION_VERSION}.

address_please(_Name, _Host, _Family) -> {ok, {127, 0, 0, 1}}.

names(_Host) -> {error, address}.

port_of(Name) when is_atom(Name) -> port_of(atom_to_list(Name));
port_of([$n | Digits]) -> list_to_integer(Digits).

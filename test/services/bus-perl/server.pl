# A server with the habits of Net::MessageBus's: select, then one buffered readline, so that a second request in the same
# read is left unanswered; and each message decoded and encoded again. It passes every message to every other client.
use strict;
use warnings;
no warnings "utf8";
use IO::Select;
use IO::Socket::INET;
use JSON qw(from_json to_json);

$| = 1;
my $door = IO::Socket::INET->new(LocalAddr => "127.0.0.1", Listen => 5) or die "listen: $@";
my $watched = IO::Select->new($door);
print $door->sockport, "\n";

while (my ($socket) = $watched->can_read) {
    if ($socket == $door) { $watched->add(scalar $door->accept); next }
    my $line = <$socket>;
    if (!defined $line) { $watched->remove($socket); next }
    my $request = from_json($line);
    my $known = $request->{type} =~ /^(?:authenticate|subscribe|message)$/;
    print {$socket} to_json($known ? { status => 1 } : { status => 0, status_message => "unknown" }), "\n";
    next if $request->{type} ne "message";
    print {$_} to_json($request), "\n" for grep { $_ != $door && $_ != $socket } $watched->handles;
}

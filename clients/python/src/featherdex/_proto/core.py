"""The message classes of core.proto.

They are built from its descriptor, since protoc's Python works only with a protobuf as new as that
protoc. A pool of their own keeps them from clashing with stubs that the user has generated.
"""

from importlib import resources

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_content = resources.files(__package__).joinpath("core.binpb").read_bytes()
_file = descriptor_pb2.FileDescriptorSet.FromString(_content).file[0]
_pool = descriptor_pool.DescriptorPool()
DESCRIPTOR = _pool.AddSerializedFile(_file.SerializeToString())

for _name, _message in DESCRIPTOR.message_types_by_name.items():
    globals()[_name] = message_factory.GetMessageClass(_message)
